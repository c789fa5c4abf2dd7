//! Measures the gain: what this Squid really did, less what the shadow of the stock policy did.

use std::collections::{BTreeMap, BTreeSet};

use crate::cache::Cause;
use crate::log::Request;
use crate::store::{GainHour, GainTotals, SavedGain};

#[derive(Default)]
pub struct GainMeter {
    hours: BTreeMap<GainHour, GainTotals>,
    unsaved: BTreeSet<GainHour>,
    /// An earlier run has counted the requests up to this tick, some of which the log gives again.
    counted_until: u64,
    /// What the hours held when the daemon started, less those that have since left the period.
    inherited: GainTotals,
}

impl GainMeter {
    pub fn resume(saved: SavedGain) -> Self {
        let mut meter = Self { hours: saved.hours.into_iter().collect(), counted_until: saved.tick, ..Self::default() };
        meter.inherited = meter.total(true);
        meter.drop_old_hours();
        meter
    }

    /// Counts a request, with the cause and the origin's bytes if it was a miss. Returns the totals to which any difference from the shadow is to be added.
    pub fn count(
        &mut self,
        request: &Request<'_>,
        miss: Option<(Cause, u64)>,
        is_steered: bool,
        tick: u64,
    ) -> Option<&mut GainTotals> {
        if tick <= self.counted_until {
            return None;
        }
        let hour = GainHour::of(request.time_ms, is_steered);
        if self.unsaved.insert(hour) {
            self.drop_old_hours();
        }
        let totals = self.hours.entry(hour).or_default();
        totals.requests += 1;
        totals.bytes = totals.bytes.saturating_add(request.bytes);
        if let Some((cause, fetched)) = miss {
            let [requests, bytes] = &mut totals.misses[cause as usize];
            (*requests, *bytes) = (*requests + 1, bytes.saturating_add(fetched));
        }
        Some(totals)
    }

    /// Over the period's hours of steering, or of observing.
    pub fn total(&self, is_steered: bool) -> GainTotals {
        self.hours.iter().filter(|(hour, _)| hour.is_steered == is_steered).map(|(_, totals)| *totals).sum()
    }

    /// Over all steering since the daemon started. These only grow.
    pub fn since_start(&self) -> GainTotals {
        self.total(true).wrapping_less(&self.inherited)
    }

    /// The hours that have changed since they were last taken.
    pub fn take_unsaved(&mut self) -> Vec<(GainHour, GainTotals)> {
        let unsaved = std::mem::take(&mut self.unsaved);
        unsaved.into_iter().filter_map(|hour| Some((hour, *self.hours.get(&hour)?))).collect()
    }

    /// For hours that could not be saved after all.
    pub fn put_back(&mut self, hours: &[(GainHour, GainTotals)]) {
        self.unsaved.extend(hours.iter().map(|(hour, _)| hour));
    }

    /// Goes by the hour being counted, so that one line from the future cannot end the period for good.
    fn drop_old_hours(&mut self) {
        let Some(now_ms) = self.unsaved.first().or(self.hours.keys().next_back()).map(|hour| hour.start_ms) else {
            return;
        };
        while let Some(oldest) =
            self.hours.first_entry().filter(|oldest| oldest.key().start_ms <= now_ms - GainHour::PERIOD_MS)
        {
            let (hour, totals) = oldest.remove_entry();
            if hour.is_steered {
                self.inherited = self.inherited.wrapping_less(&totals);
            }
        }
    }
}
