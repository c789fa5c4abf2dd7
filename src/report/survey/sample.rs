//! The requests to simulate: all of a small log, and of a large one, all those of some URLs.
//!
//! One URL in N, chosen by hash, in a cache of 1/N the size behaves much as the whole does
//! (Waldspurger and others, "Efficient MRC Construction with SHARDS", FAST 2015).

use crate::features::{Access, KeyMap, UrlKey};
use crate::sim::Trace;

/// A log with up to this many requests is simulated whole, in a couple of seconds.
const MAX_WHOLE: usize = 140_000;
/// A sample grows with its log, between these sizes, so that simulating takes about as long as reading.
const SAMPLE_SIZES: (usize, usize) = (70_000, 400_000);
const READ_FOR_EACH_SIMULATED: usize = 24;
/// A sample of fewer URLs says little, so it may grow to `MAX_REQUESTS` instead.
const MIN_URLS: usize = 4000;
const MAX_REQUESTS: usize = 1_000_000;

pub struct Sampler {
    /// Each with whether it had to be fetched anew, whatever the cache held.
    accesses: Vec<(Access, bool)>,
    one_in: u64,
    limit: usize,
    offered: u64,
}

pub struct Sample {
    /// The requests that could hit.
    pub trace: Trace,
    /// The others, which are misses in every cache and take no space.
    pub never_hit: Vec<Access>,
    pub one_in: u64,
    /// How many requests a sample of this rate has on average.
    pub fair_share: f64,
}

impl Sampler {
    pub fn new() -> Self {
        Self { accesses: Vec::new(), one_in: 1, limit: MAX_WHOLE, offered: 0 }
    }

    pub fn offer(&mut self, access: &Access, is_renewed: bool) {
        if self.accesses.len() > MAX_REQUESTS {
            // They are for so few URLs that thinning might leave none, and more would show nothing new.
            return;
        }
        self.offered += 1;
        if access.url.is_sampled(self.one_in) {
            self.accesses.push((*access, is_renewed));
            if self.accesses.len() > self.limit.min(MAX_REQUESTS) {
                self.thin();
            }
        }
    }

    fn thin(&mut self) {
        let wanted = (self.offered as usize / READ_FOR_EACH_SIMULATED).clamp(SAMPLE_SIZES.0, SAMPLE_SIZES.1);
        let urls: KeyMap<UrlKey, ()> = self.accesses.iter().map(|(access, _)| (access.url, ())).collect();
        let fewest_urls = if self.accesses.len() > MAX_REQUESTS { 32 } else { 2 * MIN_URLS };
        if self.accesses.len() > wanted && urls.len() >= fewest_urls {
            self.one_in = self.one_in.saturating_mul(2);
            self.accesses.retain(|(access, _)| access.url.is_sampled(self.one_in));
        }
        self.limit = wanted.max(self.accesses.len() * 9 / 8);
    }

    pub fn finish(&self, never_hits: impl Fn(&Access) -> bool) -> Sample {
        let (mut accesses, mut never_hit) = (Vec::new(), Vec::new());
        let mut versions: KeyMap<UrlKey, i64> = KeyMap::default();
        for &(access, is_renewed) in &self.accesses {
            if is_renewed {
                *versions.entry(access.url).or_default() += 1;
            }
            // A new version is a new object. The key loses the low bits that every key here
            // shares, since a policy may take a sample of its own by them.
            let version = versions.get(&access.url).copied().unwrap_or(0);
            let url = UrlKey(access.url.0.rotate_right(self.one_in.ilog2()).wrapping_add(version << 32));
            if never_hits(&access) { &mut never_hit } else { &mut accesses }.push(Access { url, ..access });
        }
        let fair_share = self.offered as f64 / self.one_in as f64;
        Sample { trace: Trace::new(accesses), never_hit, one_in: self.one_in, fair_share }
    }
}

impl Sample {
    /// One of `count` smaller samples that together are this one.
    pub fn part(&self, index: u64, count: u64) -> Self {
        let part = |all: &[Access]| {
            all.iter().filter(|access| u64::from(access.url.0 as u32 >> 16) % count == index).copied().collect()
        };
        Self {
            trace: Trace { accesses: part(&self.trace.accesses) },
            never_hit: part(&self.never_hit),
            one_in: self.one_in.saturating_mul(count),
            fair_share: self.fair_share / count as f64,
        }
    }

    pub fn len(&self) -> usize {
        self.trace.accesses.len() + self.never_hit.len()
    }
}
