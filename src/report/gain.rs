//! The last month of the gain that the daemon has measured.

use serde::Serialize;

use crate::store::{GainHour, GainTotals, Saved};

const DAY_MS: i64 = 24 * GainHour::MS;

#[derive(Serialize)]
pub struct Gain {
    pub saved: Saved,
    pub days: Vec<Day>,
}

#[derive(Serialize)]
pub struct Day {
    /// Seconds since 1970, at midnight UTC.
    pub start: i64,
    #[serde(flatten)]
    pub saved: Saved,
}

impl Gain {
    /// `hours` are in order. `None` if there are none.
    pub fn of(hours: &[(GainHour, GainTotals)]) -> Option<Self> {
        let end_ms = hours.last()?.0.start_ms;
        let hours = &hours[hours.partition_point(|(hour, _)| hour.start_ms <= end_ms - GainHour::PERIOD_MS)..];
        let day_of = |(hour, _): &(GainHour, GainTotals)| hour.start_ms.div_euclid(DAY_MS);
        let days = hours.chunk_by(|one, next| day_of(one) == day_of(next));
        let days = days.map(|hours| Day { start: day_of(&hours[0]) * DAY_MS / 1000, saved: saved(hours) });
        Some(Self { saved: saved(hours), days: days.filter(|day| day.saved.steered).collect() })
    }
}

fn saved(hours: &[(GainHour, GainTotals)]) -> Saved {
    let total = |is_steered: bool| -> GainTotals {
        hours.iter().filter(|(hour, _)| hour.is_steered == is_steered).map(|(_, totals)| *totals).sum()
    };
    Saved::of(&total(true), &total(false))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_the_last_thirty_days_of_steering() {
        let totals = GainTotals { requests: 100, spared_fetches: 7, mistakes: 2, ..GainTotals::default() };
        let hours: Vec<_> = (0..31 * 24).map(|hour| (GainHour::of(hour * GainHour::MS, hour >= 48), totals)).collect();
        let Gain { saved, days } = Gain::of(&hours).unwrap();
        assert_eq!((saved.fetches, saved.observed_requests, saved.hit_ratio), (29 * 24 * 5, 2400, 0.05));
        assert_eq!((days.len(), days[0].start, days[0].saved.fetches), (29, 2 * 86_400, 120));
    }
}
