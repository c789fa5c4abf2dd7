//! What no single proxy can tell: which of them does worst and why, and what a shared parent would save.

mod parent;
mod worst;

use anyhow::Result;
use serde::Serialize;

pub use self::parent::{Parent, ParentTrace};
pub use self::worst::Worst;
use super::survey::{Class, History, MissCause, Reach, Traffic};
use super::{Gain, Premises};
use crate::log::Request;
use crate::store::Saved;

#[derive(Serialize)]
pub struct FleetReport {
    /// `None` unless the logs of two proxies tell hits from misses.
    pub(super) worst: Option<Worst>,
    /// The worst first.
    pub(super) proxies: Vec<Proxy>,
    pub(super) parent: Vec<Parent>,
    /// The causes and the parent rest on one URL in so many. All else is exact.
    pub(super) sampled_one_in: u64,
    pub(super) miss_causes: Vec<MissCause>,
    pub(super) settings: Premises,
    #[serde(flatten)]
    pub(super) history: History,
    pub(super) gain: Option<Gain>,
}

#[derive(Default, Serialize)]
pub struct ProxyTraffic {
    #[serde(flatten)]
    pub total: Traffic,
    pub cacheable: u64,
    pub has_result_codes: bool,
    /// Seconds since 1970.
    pub last_time: i64,
}

#[derive(Serialize)]
pub struct Proxy {
    pub name: String,
    #[serde(flatten)]
    pub traffic: ProxyTraffic,
    pub miss_causes: Vec<MissCause>,
    pub saved: Option<Saved>,
}

impl ProxyTraffic {
    pub fn add(&mut self, class: Class, like: &Request, traffic: Traffic, last_ms: i64) {
        self.total.add(traffic);
        self.cacheable += if class.reach == Reach::Cacheable { traffic.requests } else { 0 };
        self.has_result_codes |= !like.result.is_empty();
        self.last_time = self.last_time.max(last_ms / 1000);
    }
}

impl Proxy {
    /// The causes are those of a sample of the URLs, halved so many times.
    pub fn new(name: String, traffic: ProxyTraffic, causes: Vec<MissCause>, halvings: u8, gain: Option<Gain>) -> Self {
        let mut miss_causes = if traffic.has_result_codes { causes } else { Vec::new() };
        if halvings > 0 {
            MissCause::scale(&mut miss_causes, traffic.total);
        }
        Self { name, traffic, miss_causes, saved: gain.map(|gain| gain.saved) }
    }
}

impl FleetReport {
    /// Without `parent_sizes`, a few are chosen.
    pub fn new(
        history: History,
        mut proxies: Vec<Proxy>,
        misses: ParentTrace,
        parent_sizes: &[u64],
        settings: Premises,
        gain: Option<Gain>,
    ) -> Result<Self> {
        worst::sort(&mut proxies, settings.objective);
        let mut miss_causes = Vec::new();
        proxies.iter().for_each(|proxy| MissCause::add_all(&mut miss_causes, &proxy.miss_causes));
        Ok(Self {
            worst: Worst::of(&proxies, settings.objective),
            sampled_one_in: misses.one_in(),
            parent: misses.simulate(parent_sizes, &history, &settings)?,
            proxies,
            miss_causes,
            settings,
            history,
            gain,
        })
    }
}
