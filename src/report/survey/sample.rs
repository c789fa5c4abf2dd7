//! The requests to simulate: all of a small log, and of a large one, all those of some URLs.
//!
//! One URL in N, chosen by hash, in a cache of 1/N the size behaves much as the whole does
//! (Waldspurger and others, "Efficient MRC Construction with SHARDS", FAST 2015).

use crate::cache::Profile;
use crate::features::{Access, Circumstance, KeyMap, UrlKey};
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
    accesses: Vec<Access>,
    one_in: u64,
    limit: usize,
    offered: u64,
}

pub struct Sample {
    pub trace: Trace,
    /// How many of its requests are misses in every cache and take no space.
    pub never_hit: usize,
    pub one_in: u64,
    /// How many requests a sample of this rate has on average.
    pub fair_share: f64,
}

impl Sampler {
    pub fn new() -> Self {
        Self { accesses: Vec::new(), one_in: 1, limit: MAX_WHOLE, offered: 0 }
    }

    pub fn offer(&mut self, access: &Access) {
        if self.accesses.len() > MAX_REQUESTS {
            // They are for so few URLs that thinning might leave none, and more would show nothing new.
            return;
        }
        self.offered += 1;
        if access.url.is_sampled(self.one_in) {
            self.accesses.push(*access);
            if self.accesses.len() > self.limit.min(MAX_REQUESTS) {
                self.thin();
            }
        }
    }

    fn thin(&mut self) {
        let wanted = (self.offered as usize / READ_FOR_EACH_SIMULATED).clamp(SAMPLE_SIZES.0, SAMPLE_SIZES.1);
        let urls: KeyMap<UrlKey, ()> = self.accesses.iter().map(|access| (access.url, ())).collect();
        let fewest_urls = if self.accesses.len() > MAX_REQUESTS { 32 } else { 2 * MIN_URLS };
        if self.accesses.len() > wanted && urls.len() >= fewest_urls {
            self.one_in = self.one_in.saturating_mul(2);
            self.accesses.retain(|access| access.url.is_sampled(self.one_in));
        }
        self.limit = wanted.max(self.accesses.len() * 9 / 8);
    }

    /// `squid` is the one that wrote the log, if its `squid.conf` is at hand.
    pub fn finish(&self, never_hits: impl Fn(&Access) -> bool, squid: Option<&Profile>) -> Sample {
        let mark = |access: &Access| Access {
            // The key loses the low bits that every key here shares, since a cache may take a sample of its own by them.
            url: UrlKey(access.url.0.rotate_right(self.one_in.ilog2())),
            circumstance: if never_hits(access) { Circumstance::Unstorable } else { access.circumstance },
            ..*access
        };
        let mut trace = Trace::new(self.accesses.iter().map(mark).collect());
        if let Some(squid) = squid {
            trace.explain_misses(&Profile { layout: squid.layout.sampled(self.one_in), ..squid.clone() });
        }
        Sample::new(trace, self.one_in, self.offered as f64 / self.one_in as f64)
    }
}

impl Sample {
    fn new(trace: Trace, one_in: u64, fair_share: f64) -> Self {
        let never_hit = trace.accesses.iter().filter(|access| access.circumstance == Circumstance::Unstorable).count();
        Self { trace, never_hit, one_in, fair_share }
    }

    /// One of `count` smaller samples that together are this one.
    pub fn part(&self, index: u64, count: u64) -> Self {
        let part = self.trace.accesses.iter().filter(|access| u64::from(access.url.0 as u32 >> 16) % count == index);
        let trace = Trace { accesses: part.copied().collect() };
        Self::new(trace, self.one_in.saturating_mul(count), self.fair_share / count as f64)
    }

    pub fn len(&self) -> usize {
        self.trace.accesses.len()
    }
}
