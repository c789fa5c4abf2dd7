//! The requests to simulate: all of them where that is affordable, and otherwise all those of some URLs.
//!
//! One URL in N, chosen by hash, stands for N (Waldspurger and others, "Efficient MRC Construction with
//! SHARDS", FAST 2015). A few hot or large objects would decide such a sample by luck. So the more
//! requests or bytes a URL has, the likelier it is to be taken, and the fewer others it stands for.

use crate::cache::Profile;
use crate::features::{Access, Circumstance, KeyMap, UrlKey, Weight};
use crate::sim::Trace;

/// How closely a log is followed.
struct Grade {
    /// With up to this many requests it is simulated whole, in a few seconds.
    max_whole: u64,
    /// The uniform part of its sample grows with it, between these sizes.
    uniform: (u64, u64),
    /// No URL stands for more than this share of the requests or of the bytes, if memory allows.
    max_share: f64,
}

const USUAL: Grade = Grade { max_whole: 140_000, uniform: (60_000, 400_000), max_share: 1.0 / 2048.0 };
/// Hits are cheap to simulate, and few URLs make a poor sample.
const OF_FEW_URLS: Grade = Grade { max_whole: 1_000_000, uniform: (700_000, 700_000), max_share: 1.0 / 8192.0 };
const REQUESTS_FOR_EACH_OF_FEW: u64 = 12;
/// About 200 MB.
const MAX_KEPT: usize = 3_000_000;
const READ_FOR_EACH_UNIFORM: u64 = 24;
/// The standard deviations in a 95% margin, times the most that a ratio of a half can be off for one URL.
const MARGIN: f64 = 1.96 * 0.5;

/// What a URL has had, and the base-2 logarithm of how many it stands for.
#[derive(Clone, Copy, Default)]
struct Volume {
    requests: u64,
    bytes: u64,
    halvings: u8,
}

#[derive(Default)]
pub struct Sampler {
    accesses: Vec<Access>,
    urls: KeyMap<UrlKey, Volume>,
    /// Of the whole log. Its `halvings` are those of a URL that is neither hot nor large.
    all: Volume,
    max_share: f64,
    /// How often that had to be doubled.
    coarseness: i32,
}

/// How the requests were sampled before the survey saw them, by other bits of the URL's hash than `Sampler` uses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Thinning {
    /// Each URL stands for two to this power.
    pub halvings: u8,
    /// Over all URLs, sampled or not: the sums of their squared shares of the requests and of the bytes.
    pub concentration: [f64; 2],
}

impl Thinning {
    pub fn one_in(self) -> u64 {
        1 << self.halvings
    }

    fn variance(self, ratio: usize) -> f64 {
        (self.one_in() - 1) as f64 * self.concentration[ratio]
    }
}

pub struct Sample {
    pub trace: Trace,
    /// The rate for URLs that are neither hot nor large.
    pub one_in: u64,
    /// The part of that rate which `UrlKey::is_sampled` tells.
    pub own_one_in: u64,
    /// The 95% margins of a hit ratio and of a byte hit ratio.
    pub margins: [f64; 2],
}

impl Sampler {
    pub fn offer(&mut self, access: &Access) {
        let bytes = access.served_bytes(access.bytes);
        (self.all.requests, self.all.bytes) = (self.all.requests + 1, self.all.bytes.saturating_add(bytes));
        let halvings = self
            .urls
            .get(&access.url)
            .map_or_else(|| self.halvings(Volume { requests: 1, bytes, halvings: 0 }), |volume| volume.halvings);
        if access.url.is_sampled(1 << halvings) {
            let volume = self.urls.entry(access.url).or_insert(Volume { halvings, ..Volume::default() });
            (volume.requests, volume.bytes) = (volume.requests + 1, volume.bytes.saturating_add(bytes));
            self.accesses.push(*access);
        }
        while self.accesses.len() > MAX_KEPT {
            self.thin();
            if self.accesses.len() > MAX_KEPT / 4 * 3 {
                self.coarseness += 1;
                self.thin_hot_urls();
            }
        }
    }

    fn shares(&self, volume: Volume) -> [f64; 2] {
        [(volume.requests, self.all.requests), (volume.bytes, self.all.bytes)]
            .map(|(part, all)| part as f64 / all.max(1) as f64)
    }

    /// Never fewer than before, since what was dropped is gone.
    fn halvings(&self, volume: Volume) -> u8 {
        if self.all.halvings == 0 {
            return 0;
        }
        let [requests, bytes] = self.shares(volume);
        let allowed = (self.max_share / requests.max(bytes)).log2().floor() + f64::from(self.coarseness);
        (allowed.max(0.0) as u8).min(self.all.halvings).max(volume.halvings)
    }

    fn thin(&mut self) {
        let urls: u64 = self.urls.values().map(|volume| 1 << volume.halvings).sum();
        let Grade { max_whole, uniform, max_share } =
            if self.all.requests >= urls * REQUESTS_FOR_EACH_OF_FEW { OF_FEW_URLS } else { USUAL };
        if self.all.requests <= max_whole {
            return;
        }
        self.max_share = self.max_share.max(max_share);
        let wanted = (self.all.requests / READ_FOR_EACH_UNIFORM).clamp(uniform.0, uniform.1);
        self.all.halvings = self.all.halvings.max(self.all.requests.div_ceil(wanted).next_power_of_two().ilog2() as u8);
        let mut urls = std::mem::take(&mut self.urls);
        urls.retain(|url, volume| {
            volume.halvings = self.halvings(*volume);
            url.is_sampled(1 << volume.halvings)
        });
        self.accesses.retain(|access| urls.contains_key(&access.url));
        self.urls = urls;
    }

    /// Where a handful of URLs have all the requests, more of the same would show nothing new.
    fn thin_hot_urls(&mut self) {
        if self.urls.len() < 64 || self.coarseness > 16 {
            self.accesses.drain(..MAX_KEPT / 2);
            self.coarseness -= 1;
        }
    }

    /// `squid` is the one that wrote the log, if its `squid.conf` is at hand.
    pub fn finish(
        mut self,
        never_hits: impl Fn(&Access) -> bool,
        squid: Option<&Profile>,
        earlier: Thinning,
    ) -> Sample {
        self.thin();
        let one_in = 1 << self.all.halvings;
        let variance = |ratio: usize| -> f64 {
            let of = |volume: &Volume| {
                f64::from(1u32 << volume.halvings)
                    * f64::from((1u32 << volume.halvings) - 1)
                    * self.shares(*volume)[ratio].powi(2)
            };
            self.urls.values().map(of).sum()
        };
        let margins = [0, 1].map(|ratio| MARGIN * (variance(ratio) + earlier.variance(ratio)).sqrt());
        for access in &mut self.accesses {
            if never_hits(access) {
                access.circumstance = Circumstance::Unstorable;
            }
            if one_in > 1 {
                access.weight =
                    Weight { halvings: self.urls[&access.url].halvings, is_extra: !access.url.is_sampled(one_in) };
            }
            access.weight.halvings += earlier.halvings;
        }
        let mut trace = Trace::new(self.accesses);
        squid.inspect(|squid| trace.explain_misses(squid));
        Sample { trace, one_in: one_in << earlier.halvings, own_one_in: one_in, margins }
    }
}
