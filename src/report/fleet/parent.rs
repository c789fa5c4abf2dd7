//! A parent cache that all the proxies share: it starts empty, and gets the cacheable requests that they missed.

use anyhow::Result;
use serde::Serialize;

use crate::features::{Access, KeyMap, UrlKey};
use crate::report::Premises;
use crate::report::survey::{History, Sample, Sampler, Thinning};
use crate::report::what_if::{INKLING, Ratios};
use crate::sim::{Plan, Run, simulate};
use crate::text::ratio;

const POLICIES: [&str; 2] = ["lru", INKLING];
/// The sizes tried unasked, as halvings of about what would hold everything.
const HALVINGS: [u32; 3] = [6, 3, 0];
const MIN_CAPACITY: u64 = 1 << 20;

#[derive(Serialize)]
pub struct Parent {
    pub capacity_bytes: u64,
    pub policy: String,
    /// Of the requests that would reach it.
    #[serde(flatten)]
    pub ratios: Ratios,
    /// The 95% margin from sampling; zero without it.
    pub error: Ratios,
    /// What the origins would have been spared over the whole period.
    pub saved_fetches: u64,
    pub saved_bytes: u64,
}

pub struct ParentTrace {
    misses: Vec<Access>,
    halvings: u8,
}

impl ParentTrace {
    /// For a sample of the URLs, halved so many times.
    pub fn new(halvings: u8) -> Self {
        Self { misses: Vec::new(), halvings }
    }

    /// The proxies may come one after another.
    pub fn offer(&mut self, access: Access) {
        if !access.hit {
            self.misses.push(access);
        }
    }

    pub(super) fn one_in(&self) -> u64 {
        1 << self.halvings
    }

    pub(super) fn simulate(self, sizes: &[u64], history: &History, premises: &Premises) -> Result<Vec<Parent>> {
        if self.misses.is_empty() {
            return Ok(Vec::new());
        }
        let Sample { trace, margins, .. } = self.into_sample();
        let most = (trace.unique_bytes() / 4 * 5).clamp(MIN_CAPACITY, 1 << 60).next_power_of_two();
        let usual = HALVINGS.iter().map(|halvings| most >> halvings).filter(|&size| size >= MIN_CAPACITY);
        let capacities = if sizes.is_empty() { usual.collect() } else { sizes.to_vec() };
        let contenders = POLICIES.iter().map(|name| name.parse()).collect::<Result<_>>()?;
        let plan = Plan { contenders, capacities, squid: None, warmup: 0.0, ..premises.plan() };
        let cacheable = history.cacheable_traffic();
        let (requests, bytes) =
            (cacheable.requests - cacheable.hits, cacheable.bytes.saturating_sub(cacheable.hit_bytes));
        let parent = |Run { contender, capacity, tally }: Run| {
            let ratios = Ratios { hit_ratio: tally.hit_ratio(), byte_hit_ratio: tally.byte_hit_ratio().max(0.0) };
            Parent {
                capacity_bytes: capacity,
                policy: contender.to_string(),
                ratios,
                error: Ratios { hit_ratio: margins[0], byte_hit_ratio: margins[1] },
                saved_fetches: (ratios.hit_ratio * requests as f64).round() as u64,
                saved_bytes: (ratios.byte_hit_ratio * bytes as f64).round() as u64,
            }
        };
        Ok(simulate(&trace, &plan, || ()).into_iter().map(parent).collect())
    }

    fn into_sample(mut self) -> Sample {
        self.misses.sort_by_key(|access| access.time_ms);
        let thinning = Thinning { halvings: self.halvings, concentration: self.concentration() };
        let mut sampler = Sampler::default();
        self.misses.into_iter().for_each(|access| sampler.offer(&access));
        sampler.finish(|_| false, None, thinning)
    }

    /// Estimated from the sample: each URL has a share `one_in` times smaller of the whole, and stands for as many.
    fn concentration(&self) -> [f64; 2] {
        let measures: [fn(&Access) -> u64; 2] = [|_| 1, |access| access.served_bytes(access.bytes)];
        measures.map(|measure| {
            let mut urls = KeyMap::<UrlKey, u64>::default();
            for access in &self.misses {
                let amount = urls.entry(access.url).or_default();
                *amount = amount.saturating_add(measure(access));
            }
            let all = urls.values().copied().fold(0, u64::saturating_add);
            urls.values().map(|&amount| ratio(amount, all).powi(2)).sum::<f64>() / self.one_in() as f64
        })
    }
}
