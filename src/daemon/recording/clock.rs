//! A clock that retention can trust, since one that jumps ahead would expire everything.

use std::time::Instant;

use chrono::Utc;

use crate::text::utc;

/// Workers' buffers and time servers account for smaller differences.
const STEP_MS: i64 = 5 * 60 * 1000;

pub struct Clock {
    started: Instant,
    started_ms: i64,
    /// How far the system clock was from the steady one when last read.
    offset_ms: i64,
    latest_request_ms: Option<i64>,
    /// The log shows a step of the system clock too, and one message is enough.
    has_warned: bool,
}

impl Clock {
    pub fn start() -> Self {
        let started_ms = Utc::now().timestamp_millis();
        Self { started: Instant::now(), started_ms, offset_ms: 0, latest_request_ms: None, has_warned: false }
    }

    /// The system's time, unless that has run ahead of the time that has really passed.
    pub fn now_ms(&mut self) -> i64 {
        self.reconcile(Utc::now().timestamp_millis(), self.started_ms + self.started.elapsed().as_millis() as i64)
    }

    /// Warns, once, of a request that is dated in the future or well before the last.
    pub fn check_log(&mut self, time_ms: i64, now_ms: i64) {
        let went_back = self.latest_request_ms.replace(time_ms).is_some_and(|latest| latest - time_ms > STEP_MS);
        if (went_back || time_ms - now_ms > STEP_MS) && !std::mem::replace(&mut self.has_warned, true) {
            let time = utc(time_ms);
            let direction = if went_back { "back" } else { "forward" };
            tracing::warn!("the clock in the log stepped {direction}, to {time}; {CONSEQUENCE}");
        }
    }

    fn reconcile(&mut self, system_ms: i64, steady_ms: i64) -> i64 {
        let step = system_ms - steady_ms - std::mem::replace(&mut self.offset_ms, system_ms - steady_ms);
        if step.abs() > STEP_MS {
            let direction = if step < 0 { "back" } else { "forward" };
            tracing::warn!("the system clock stepped {direction} by {} s; {CONSEQUENCE}", step.abs() / 1000);
            self.has_warned = true;
        }
        system_ms.min(steady_ms)
    }
}

const CONSEQUENCE: &str = "requests are recorded as dated, and retention does not count from those in the future";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_forward_is_not_believed() {
        let mut clock = Clock::start();
        assert_eq!((clock.reconcile(1_000_020, 1_000_000), clock.has_warned), (1_000_000, false));
        assert_eq!((clock.reconcile(9_000_000, 1_001_000), clock.has_warned), (1_001_000, true));
        assert_eq!(clock.reconcile(5, 1_002_000), 5);
    }
}
