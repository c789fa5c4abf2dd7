//! Running means over all requests.

use super::History;

/// The means follow about this many requests, and the pace about this many.
const MEMORY: u64 = 1 << 18;
const PACE_MEMORY: u64 = 1 << 12;
/// A longer silence is a night or an outage, and says nothing of the pace of traffic.
const MAX_PAUSE_MS: i64 = 600_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Traffic {
    pub mean_size: f32,
    pub mean_fetch_ms: f32,
    pub ms_per_tick: f32,
}

/// Keeps `Traffic` up to date.
#[derive(Default)]
pub(super) struct Meter {
    pub traffic: Traffic,
    requests: u64,
    pauses: u64,
}

impl Meter {
    /// Adds all of a URL's past requests. They come in no order, so none may count for more than another.
    pub fn restore(&mut self, history: &History) {
        self.count(history, history.requests, u64::MAX);
    }

    fn count(&mut self, history: &History, requests: u32, memory: u64) {
        self.requests += u64::from(requests);
        let weight = requests as f32 / self.requests.clamp(1, memory) as f32;
        self.traffic.mean_size += (history.size as f32 - self.traffic.mean_size) * weight;
        self.traffic.mean_fetch_ms += (history.fetch_ms as f32 - self.traffic.mean_fetch_ms) * weight;
    }

    /// Adds one request that came `pause_ms` after the one before. One that `is_extra` only takes time.
    pub fn observe(&mut self, history: &History, pause_ms: i64, is_extra: bool) {
        if self.requests > 0 {
            self.pauses += 1;
            let pace = &mut self.traffic.ms_per_tick;
            *pace += (pause_ms.clamp(0, MAX_PAUSE_MS) as f32 - *pace) / self.pauses.min(PACE_MEMORY) as f32;
        }
        self.count(history, u32::from(!is_extra), MEMORY);
    }
}
