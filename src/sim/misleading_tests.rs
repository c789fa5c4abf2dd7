//! Generated workloads that are built to mislead the model. It may not end far below LRU on any.

use std::sync::Arc;

use super::*;
use crate::cache::Tally;
use crate::features::{Access, Place, Tracker, UrlKey};
use crate::model::{Collector, Model, hazard};
use crate::policy::Objective;

const REQUESTS: u64 = 40_000;
const CAPACITY: u64 = 12 << 20;
const OBJECTIVES: [Objective; 3] = [Objective::Hits, Objective::Bytes, Objective::Balanced];

/// `object` gives each request's object from its position and a draw that favours small numbers.
fn trace(object: impl Fn(u64, u64) -> u64) -> Trace {
    let mut random = fastrand::Rng::with_seed(7);
    let access = |n: u64| {
        let object = object(n, 4000f64.powf(random.f64()) as u64);
        let url = format!("http://h{}.example/{object}", object % 7);
        let key = UrlKey::of(&url);
        let (bytes, client) = (1000 << ((key.0 as u64 >> 8) % 6), random.u32(..50));
        Access {
            url: key,
            place: Place::of(&url),
            time_ms: n as i64 * 100,
            client,
            bytes,
            whole: true,
            ..Access::default()
        }
    };
    Trace::new((0..REQUESTS).map(access).collect())
}

fn plan(objective: Objective) -> Plan {
    let contenders = ["lru", "learned", "learned-admission"].map(|name| name.parse().unwrap());
    Plan { objective, ..Plan::new(contenders.into(), vec![CAPACITY]) }
}

/// How far `tally` is above `lru` in what the objective counts.
fn lead(tally: Tally, lru: Tally, objective: Objective) -> f64 {
    let (hits, bytes) = (tally.hit_ratio() - lru.hit_ratio(), tally.byte_hit_ratio() - lru.byte_hit_ratio());
    match objective {
        Objective::Bytes => bytes,
        Objective::Balanced => hits.min(bytes),
        _ => hits,
    }
}

fn assert_keeps_up(trace: &Trace) {
    for objective in OBJECTIVES {
        let outcomes = simulate(trace, &plan(objective), || {});
        assert!(outcomes[0].tally.hit_ratio() > 0.05, "no policy could fall behind on this trace");
        for outcome in &outcomes[1..] {
            let lead = lead(outcome.tally, outcomes[0].tally, objective);
            assert!(lead >= -0.02, "{} under {objective:?}: {lead}", outcome.contender);
            println!("{} under {objective:?}: {lead:+.4}", outcome.contender);
        }
    }
}

#[test]
fn a_long_scan() {
    assert_keeps_up(&trace(|n, popular| if (12_000..28_000).contains(&n) { 1_000_000 + n } else { popular }));
}

#[test]
fn a_sudden_change_of_popular_objects() {
    assert_keeps_up(&trace(|n, popular| popular + n / 20_000 * 1_000_000));
}

#[test]
fn no_reuse_at_all_and_then_the_usual() {
    // By then the model has learned to refuse everything.
    assert_keeps_up(&trace(|n, popular| if n < 16_000 { 1_000_000 + n } else { popular }));
}

#[test]
fn one_timers_that_start_to_return_exactly_once() {
    assert_keeps_up(&trace(|n, popular| match n % 3 {
        0 => popular,
        2 if n > 20_000 => 1_000_000 + n - 301,
        _ => 1_000_000 + n,
    }));
}

#[test]
fn an_inverted_model() {
    let trace = trace(|_, popular| popular);
    let mut tracker = Tracker::new(Default::default(), 1 << 20);
    let mut collector = Collector::new();
    trace.accesses.iter().for_each(|access| collector.observe(&tracker.observe(access)));
    let mut json = serde_json::to_value(hazard::fit(collector.examples()).unwrap()).unwrap();
    for weight in json["weights"].as_array_mut().unwrap().iter_mut().flat_map(|row| row.as_array_mut().unwrap()) {
        *weight = (-weight.as_f64().unwrap()).into();
    }
    let inverted = Arc::new(Model::Hazard(serde_json::from_value(json).unwrap()));
    for objective in OBJECTIVES {
        let plan = plan(objective);
        let tallies: Vec<Tally> = (plan.contenders.iter().filter_map(Contender::policy))
            .map(|policy| {
                let mut replay = Replay::new(&plan, policy, CAPACITY);
                replay.use_model(&inverted);
                replay.run(trace.accesses.iter().copied(), trace.warmup_len(plan.warmup), None)[0]
            })
            .collect();
        for &tally in &tallies[1..] {
            let lead = lead(tally, tallies[0], objective);
            assert!(lead >= -0.02, "{objective:?}: {lead}");
            println!("inverted under {objective:?}: {lead:+.4}");
        }
    }
}
