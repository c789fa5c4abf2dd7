//! Each kind of advice, taken on a real Squid, gains what `report` promised, within a quarter.
//!
//! The replay fails on a reply of the wrong size, and each object here has a size of its own.

use std::fs;

use inkling::internals::lab::{Call, Daemon, Lab, Replay, Reply, Setup, Trace};
use inkling::internals::squid::StoreType;
use serde_json::Value;

use crate::support::{json, lab, number};
use crate::traffic::{CAPACITY, visits};

const ROOMY: u64 = 64 << 20;
/// Advice from the curves is for a cache that is warm.
const WARMUP: f64 = 0.3;

fn stock(capacity_bytes: u64) -> Setup {
    Setup { capacity_bytes, inkling: false, ..Setup::default() }
}

fn call(url: String, reply: Reply) -> Call {
    Call { url, reply: Reply { fetch_ms: 20, ..reply }, header: None, clients: 1 }
}

/// Two seconds apart.
fn trace(calls: impl Iterator<Item = Call>) -> Trace {
    let mut trace = Trace::default();
    (0..).step_by(2000).zip(calls).for_each(|(time_ms, call)| trace.add_call(call, 1, time_ms));
    trace
}

fn usual(requests: usize) -> Trace {
    trace(visits().take(requests).map(|(url, reply)| call(url, reply)))
}

/// So many of `special`'s calls, each after three usual ones.
fn mixed(count: u64, special: impl Fn(u64) -> Call) -> Trace {
    let mut usual = visits().map(|(url, reply)| call(url, reply));
    trace((0..count).flat_map(|n| usual.by_ref().take(3).chain([special(n)]).collect::<Vec<_>>()))
}

/// The hits, and the bytes that the origin was spared, scaled to the whole trace.
fn replay(lab: &mut Lab, daemon: Option<&mut Daemon>, trace: &Trace, warmup: f64, all: &Value) -> [f64; 2] {
    let measured = Replay { warmup, ..Replay::new(daemon) }.run(lab, trace).unwrap();
    assert_eq!(measured.errors, 0);
    let totals = [&all["requests"], &all["bytes"]].map(|total| total.as_f64().unwrap_or(1.0));
    [measured.hit_ratio * totals[0], measured.byte_hit_ratio * totals[1]]
}

/// Edits `squid.conf` as the lines say, and starts Squid anew with an empty cache.
fn follow(lab: &mut Lab, advice: &Value) {
    let (mut conf, mut top, mut mirrors) =
        (Vec::from_iter(lab.read("squid.conf").lines().map(String::from)), Vec::new(), String::new());
    let mut lines = advice["squid_conf"].as_array().unwrap().iter().map(|line| line.as_str().unwrap());
    while let Some(line) = lines.next() {
        if let Some(place) = line.strip_prefix("# In place of ") {
            conf[place.rsplit(':').next().unwrap().parse::<usize>().unwrap() - 1] = lines.next().unwrap().into();
        } else if let Some(mapping) = line.strip_prefix("#   ") {
            mirrors += &(mapping.replace(" <tab> ", "\t") + "\n");
        } else if !line.starts_with('#') {
            let name = format!("{} ", line.split(' ').next().unwrap());
            conf.iter_mut().filter(|old| old.starts_with(&name) && name != "acl ").for_each(String::clear);
            top.push(line.replace("/etc/squid", lab.folder().to_str().unwrap()));
        }
    }
    lab.stop_squid().unwrap();
    lab.write("mirrors", &mirrors).unwrap();
    lab.write("squid.conf", &[top, conf].concat().join("\n")).unwrap();
    let _ = fs::remove_dir_all(lab.path("cache"));
    lab.start_squid().unwrap();
}

/// Replays `trace`, asks for advice, and compares its promise with what `then` brings about.
fn prove_by(
    topic: &str,
    mut lab: Lab,
    trace: &Trace,
    warmup: f64,
    then: impl FnOnce(&mut Lab, &Value, &Value) -> [f64; 2],
) {
    let before = replay(&mut lab, None, trace, warmup, &Value::Null);
    let log = if lab.setup.inkling { "inkling.requests" } else { "access.log" };
    let report = json(lab.folder(), &["report", log, "--squid-conf", "squid.conf"]);
    let mut all = report["advice"].as_array().unwrap().iter();
    let advice = all
        .find(|advice| advice["topic"] == topic)
        .unwrap_or_else(|| panic!("{} {}", report["verdict"], report["advice"]));
    let after = then(&mut lab, advice, &report);
    let (totals, promised) = (
        ["requests", "bytes"].map(|name| number(&report[name])),
        ["hits_at_stake", "bytes_at_stake"].map(|name| number(&advice[name])),
    );
    let gained = [0, 1].map(|unit| after[unit] - before[unit] * totals[unit]);
    println!("{topic}: promised {promised:.0?}, gained {gained:.0?}");
    // One of the two may be next to nothing, and is then held to a hundredth of the traffic.
    let is_kept =
        |unit: usize| (gained[unit] - promised[unit]).abs() <= (promised[unit].abs() / 4.0).max(totals[unit] / 100.0);
    assert!(
        is_kept(0) && is_kept(1) && (0..2).any(|unit| promised[unit] > totals[unit] / 25.0),
        "gained {gained:?}: {advice}"
    );
}

fn prove(topic: &str, lab: Lab, trace: &Trace, warmup: f64) {
    prove_by(topic, lab, trace, warmup, |lab, advice, report| {
        follow(lab, advice);
        replay(lab, None, trace, warmup, report)
    });
}

/// A Squid that stores nothing over 200 KB.
fn with_small_limit(setup: Setup) -> Lab {
    let mut lab = lab(setup);
    lab.write("squid.conf", &lab.read("squid.conf").replace("maximum_object_size 64 MB", "maximum_object_size 200 KB"))
        .unwrap();
    lab.start_squid().unwrap();
    lab
}

#[test]
fn to_steer() {
    let trace = usual(6000);
    prove_by("inkling", lab(stock(CAPACITY)), &trace, WARMUP, |_, _, report| {
        let mut lab = lab(Setup { capacity_bytes: CAPACITY, ..Setup::default() });
        let mut daemon = lab.start_daemon("mode = 'steer'").unwrap();
        replay(&mut lab, Some(&mut daemon), &trace, WARMUP, report)
    });
}

#[test]
fn a_larger_store() {
    prove("cache_size", lab(stock(CAPACITY / 2)), &usual(3000), WARMUP);
}

#[test]
fn more_memory() {
    prove("cache_mem", lab(Setup { store: StoreType::Memory, ..stock(CAPACITY / 2) }), &usual(3000), WARMUP);
}

#[test]
fn another_policy() {
    prove("policy", lab(stock(CAPACITY / 2)), &usual(4000), WARMUP);
}

#[test]
fn larger_objects() {
    let trace = mixed(60, |n| call(format!("http://h.test/iso/{}", n % 5), Reply::sized(300_000 + n % 5)));
    prove("maximum_object_size", with_small_limit(stock(ROOMY)), &trace, 0.0);
}

#[test]
fn whole_files_for_ranges() {
    let range = |n: u64| Call {
        header: Some(format!("Range: bytes={}-{}", n % 8 * 50_000, n % 8 * 50_000 + 49_999)),
        ..call(format!("http://updates.test/{}.cab", n / 24), Reply::sized(400_000 + n / 24))
    };
    let setup = Setup { capacity_bytes: ROOMY, fetches_only: false, ..Setup::default() };
    prove("range_offset_limit", with_small_limit(setup), &mixed(120, range), 0.0);
}

#[test]
fn collapsed_forwarding() {
    let rush = |n: u64| Call { clients: 6, ..call(format!("http://h.test/new/{n}"), Reply::sized(40_000 + n)) };
    prove("collapsed_forwarding", lab(stock(ROOMY)), &mixed(30, rush), 0.0);
}

#[test]
fn a_lifetime_for_packages_and_for_nothing_else() {
    let bare = |path: String, size: u64| {
        call(format!("http://repo.test/{path}"), Reply { is_bare: true, ..Reply::sized(size) })
    };
    let trace = mixed(200, |n| match n % 2 {
        0 => bare(format!("pool/tool{}_1.2-3_all.deb", n % 16), 50_000 + n % 16),
        _ => bare("dists/stable/Release".into(), 9000 + n * 200),
    });
    prove("lifetime", lab(stock(ROOMY)), &trace, 0.0);
}

#[test]
fn asking_a_site_for_a_lifetime() {
    let traffic = |no_store| {
        mixed(200, |n| call(format!("http://site.test/{}", n % 8), Reply { no_store, ..Reply::sized(30_000 + n % 8) }))
    };
    prove_by("never_hit", lab(stock(ROOMY)), &traffic(true), 0.0, |lab, advice, report| {
        assert_eq!(advice["squid_conf"], serde_json::json!([]));
        follow(lab, advice);
        replay(lab, None, &traffic(false), 0.0, report)
    });
}

#[test]
fn joining_mirrors() {
    let fetch = |n: u64| {
        call(format!("http://m{}.test/pub{0}/pool/tool{}.deb", n % 3, n / 3), Reply::sized(70_000 + n / 3 * 2000))
    };
    prove("mirrors", lab(stock(ROOMY)), &mixed(60, fetch), 0.0);
}
