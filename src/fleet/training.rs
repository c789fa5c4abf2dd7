//! Makes one training set from the requests of many proxies.
//!
//! A model counts time in one proxy's requests, so each proxy has a tracker of its own and no URL is left out.

use anyhow::Result;

use super::selection::{Part, Selection};
use crate::features::{Now, Tracker, Window};
use crate::model::{Collector, Example, Examples};

/// What one proxy's collector keeps at most.
const MAX_EXAMPLES: usize = 1 << 17;
/// Shared among the proxies, though each gets enough to show its longer waits.
const DEFAULT_REQUESTS: u64 = 10_000_000;
const MIN_REQUESTS_EACH: u64 = 200_000;
const MAX_URLS: usize = 2_000_000;

impl Selection {
    /// From the latest requests of each proxy. `finished` is called after each.
    pub fn examples(&self, window: Window, finished: impl Fn()) -> Result<Examples> {
        let proxies = self.proxies.len().max(1) as u64;
        let usual = (DEFAULT_REQUESTS / proxies).max(MIN_REQUESTS_EACH);
        let part = Part::Latest(self.max_requests.map_or(usual, |most| most.div_ceil(proxies)));
        let mut sets = Vec::new();
        for proxy in &self.proxies {
            let (mut tracker, mut collector) = (Tracker::new(window, MAX_URLS), Collector::new());
            self.replay(proxy, part, |record| collector.observe(&tracker.observe(&record.access())))?;
            sets.push(thinned(collector.examples(), MAX_EXAMPLES.div_ceil(proxies as usize)));
            finished();
        }
        Ok(merged(sets))
    }
}

fn thinned(examples: &Examples, most: usize) -> Examples {
    let (mut random, all) = (fastrand::Rng::with_seed(0), examples.rows.len());
    Examples { rows: examples.rows.iter().copied().filter(|_| random.usize(..all) < most).collect(), end: examples.end }
}

/// A set has one end, up to which outcomes are known. So each proxy's clocks are set forward to end together.
fn merged(sets: Vec<Examples>) -> Examples {
    let later =
        |end: Now, set: &Examples| Now { tick: end.tick.max(set.end.tick), time_ms: end.time_ms.max(set.end.time_ms) };
    let (end, mut rows) = (sets.iter().fold(Now::default(), later), Vec::new());
    for set in sets {
        let by = Now { tick: end.tick - set.end.tick, time_ms: end.time_ms - set.end.time_ms };
        rows.extend(set.rows.into_iter().map(|example| delayed(example, by)));
    }
    rows.sort_by_key(|example| example.features.now().tick);
    Examples { rows, end }
}

fn delayed(Example { mut features, next }: Example, by: Now) -> Example {
    let delay = |moment: Now| Now { tick: moment.tick + by.tick, time_ms: moment.time_ms + by.time_ms };
    let next = next.map(delay);
    features.history.last = delay(features.history.last);
    features.history.first_ms += by.time_ms;
    for group in [&mut features.host, &mut features.directory] {
        group.last_tick = group.last_tick.wrapping_add(by.tick as u32);
    }
    Example { features, next }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Access, Place, UrlKey};
    use crate::model::hazard;

    fn examples(requests: i64) -> Examples {
        let (mut tracker, mut collector) = (Tracker::new(Window::default(), 10_000), Collector::new());
        let mut random = fastrand::Rng::with_seed(requests as u64);
        for time_ms in (0..requests).map(|request| request * 700) {
            let url = format!("http://host{}.example/{}", random.u8(..9), random.u32(..40) * random.u32(..9));
            let (url, place) = (UrlKey::of(&url), Place::of(&url));
            let access = Access { url, place, time_ms, bytes: 900, whole: true, ..Access::default() };
            collector.observe(&tracker.observe(&access));
        }
        collector.examples().clone()
    }

    #[test]
    fn merging_changes_no_input_and_no_outcome() {
        let sets = vec![examples(3000), examples(8000)];
        let model = hazard::fit(&sets[1]).unwrap();
        let sorted = |sets: &[Examples]| {
            let all = sets.iter().flat_map(|set| model.predictions(set));
            let mut all: Vec<_> = all.map(|(chance, returned)| (chance.to_bits(), returned)).collect();
            all.sort_unstable();
            all
        };
        assert!(sorted(&sets).len() > 11_000);
        assert!(sorted(&sets) == sorted(&[merged(sets.clone())]));
    }
}
