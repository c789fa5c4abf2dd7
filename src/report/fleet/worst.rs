//! Finds the proxy that does worst, and the cause that most sets it apart from the others.

use serde::Serialize;

use super::Proxy;
use crate::cache::Cause;
use crate::policy::Objective;
use crate::report::survey::Traffic;
use crate::text::ratio;

/// A proxy with fewer requests is judged only if no two have as many.
const MIN_REQUESTS: u64 = 200;

#[derive(Serialize)]
pub struct Worst {
    pub name: String,
    pub traffic: Traffic,
    /// All the other proxies together.
    pub others: Traffic,
    pub cause: Option<Excess>,
}

/// The shares of all requests served, and of their bytes, that missed for one cause.
#[derive(Serialize)]
pub struct Excess {
    pub name: Cause,
    pub request_share: f64,
    pub byte_share: f64,
    pub others_request_share: f64,
    pub others_byte_share: f64,
}

/// Weighs a share of requests and a share of bytes.
fn weigh(objective: Objective, [requests, bytes]: [f64; 2]) -> f64 {
    match objective {
        Objective::Bytes => bytes,
        Objective::Balanced => (requests + bytes) / 2.0,
        Objective::Hits | Objective::Latency => requests,
    }
}

/// The worst first.
pub fn sort(proxies: &mut [Proxy], objective: Objective) {
    let score =
        |proxy: &Proxy| weigh(objective, [proxy.traffic.total.hit_ratio(), proxy.traffic.total.byte_hit_ratio()]);
    proxies.sort_by(|a, b| score(a).total_cmp(&score(b)));
}

impl Worst {
    /// `proxies` are sorted.
    pub fn of(proxies: &[Proxy], objective: Objective) -> Option<Self> {
        let with = |least: u64| -> Vec<&Proxy> {
            let has_enough = |proxy: &&Proxy| proxy.traffic.total.served().requests >= least;
            proxies.iter().filter(|proxy| proxy.traffic.has_result_codes).filter(has_enough).collect()
        };
        let judged = [with(MIN_REQUESTS), with(1)].into_iter().find(|judged| judged.len() > 1)?;
        let (worst, others) = judged.split_at(1);
        let excess = |name: Cause| {
            let ([request_share, byte_share], [others_request_share, others_byte_share]) =
                (shares(worst, name), shares(others, name));
            let size = weigh(objective, [request_share - others_request_share, byte_share - others_byte_share]);
            (size, Excess { name, request_share, byte_share, others_request_share, others_byte_share })
        };
        let greatest = Cause::ALL.into_iter().map(excess).max_by(|a, b| a.0.total_cmp(&b.0));
        Some(Self {
            name: worst[0].name.clone(),
            traffic: total(worst),
            others: total(others),
            cause: greatest.filter(|(size, _)| *size > 0.0).map(|(_, excess)| excess),
        })
    }
}

fn total(proxies: &[&Proxy]) -> Traffic {
    let mut total = Traffic::default();
    proxies.iter().for_each(|proxy| total.add(proxy.traffic.total));
    total
}

fn shares(proxies: &[&Proxy], name: Cause) -> [f64; 2] {
    let causes = proxies.iter().flat_map(|proxy| &proxy.miss_causes).filter(|cause| cause.name == name);
    let (requests, bytes) = causes
        .fold((0, 0u64), |(requests, bytes), cause| (requests + cause.requests, bytes.saturating_add(cause.bytes)));
    let served = total(proxies).served();
    [ratio(requests, served.requests), ratio(bytes, served.bytes)]
}
