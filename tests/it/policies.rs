//! Policies against a real Squid, and against reference figures on real traces.

use std::collections::HashMap;
use std::path::Path;

use inkling::internals::lab::{Replay, Setup, Trace};
use inkling::internals::log::Request;
use serde_json::Value;

use crate::support::{json, lab, reference, shared};

/// Generated: half of the requests are for 120 small objects, and half for larger ones that never return.
///
/// It opens with each favourite twice. Otherwise ICWCS, whose long-term cache starts empty, would
/// lose to LRU at first, and the daemon's guard would make it fall back.
fn favourites_among_one_timers() -> Trace {
    let (mut trace, mut random) = (Trace::default(), fastrand::Rng::with_seed(5));
    for nth in 0..2400 {
        let (name, bytes) = match nth {
            ..240 => (nth / 2, 3000),
            _ if random.bool() => (random.u32(..120), 3000),
            _ => (nth, 20_000),
        };
        let url = format!("http://h.test/{name}.png");
        let request = Request { url: &url, method: "GET", status: 200, bytes, ..Request::default() };
        trace.add(&Request { content_type: "image/png", time_ms: i64::from(nth) * 100, ..request });
    }
    trace
}

/// Steers a Squid that learns from nothing, checks it against the simulator, and returns the daemon's last status.
fn steer(policy: &str, model: &str) -> Value {
    // With one log for both, the daemon and the simulator train the same model. The swarm would magnify any difference.
    let mut lab = lab(Setup { capacity_bytes: 2 << 20, fetches_only: false, ..Setup::default() });
    let mut daemon = lab.start_daemon(&format!("mode = 'steer'\npolicy = '{policy}'\nwindow = '300requests'")).unwrap();
    let replay = Replay { warmup: 0.5, ..Replay::new(Some(&mut daemon)) };
    let real = replay.run(&mut lab, &favourites_among_one_timers()).unwrap().hit_ratio;

    let simulate =
        format!("simulate inkling.requests --capacity 2MB --warmup 0.5 --window 300requests --policy lru,{policy}");
    let rows = json(lab.folder(), &simulate.split(' ').collect::<Vec<_>>());
    let [lru, simulated] = [0, 1].map(|row| rows[row]["hit_ratio"].as_f64().unwrap());
    let status = daemon.status().unwrap();
    assert!(
        real > lru + 0.05 && (real - simulated).abs() < 0.03,
        "Squid {real}, simulated {simulated}, LRU {lru}: {status}"
    );
    assert_eq!((&status["mode"], &status["model"]["kind"]), (&"steer".into(), &model.into()), "{status}");
    assert!(status["purges"]["removed"].as_u64() > Some(100), "{status}");
    status
}

#[test]
fn nb_awrp_da_steers_a_real_squid() {
    steer("nb-awrp-da", "naive-bayes");
}

#[test]
fn rft_gdsf_steers_a_real_squid() {
    steer("rft-gdsf", "random-forest");
}

#[test]
fn svm_steers_a_real_squid() {
    steer("svm+da", "svm");
}

#[test]
fn tan_steers_a_real_squid() {
    steer("tan+gdsf", "tan");
}

#[test]
fn icwcs_steers_a_real_squid() {
    steer("icwcs", "anfis");
}

#[test]
fn spy_steers_a_real_squid() {
    let verdicts = &steer("spy", "neural-pso")["verdicts"];
    assert!(verdicts["limited"].as_u64() > Some(300), "{verdicts}");
}

/// Simulates each row of a table of log, capacity, policy, hit ratio and byte hit ratio.
fn assert_matches(table: &Path, store: &str, unit: &str, policies: &[&str]) {
    let rows = reference(table);
    let mut runs: HashMap<(&str, &str), Vec<&Vec<String>>> = HashMap::new();
    for row in rows.iter().filter(|row| policies.contains(&&*row[2])) {
        runs.entry((&row[0], &row[1])).or_default().push(row);
    }
    assert!(runs.len() >= 4);
    for ((log, capacity), rows) in runs {
        let (capacity, names) =
            (format!("{capacity}{unit}"), rows.iter().map(|row| &*row[2]).collect::<Vec<_>>().join(","));
        let ours = json(
            table.parent().unwrap(),
            &["simulate", log, "--store", store, "--capacity", &capacity, "--policy", &names],
        );
        for (nth, row) in rows.iter().enumerate() {
            for (field, expected) in [("hit_ratio", &row[3]), ("byte_hit_ratio", &row[4])] {
                let ours = ours[nth][field].as_f64().unwrap();
                assert!((ours - expected.parse::<f64>().unwrap()).abs() <= 0.01, "{row:?}: our {field} is {ours}");
            }
        }
    }
}

#[test]
fn the_simulator_matches_squids_three_policies() {
    let Some(table) = shared("traces/real-squid.tsv") else { return };
    assert_matches(&table, "ufs", "MB", &["lru", "gdsf", "lfuda"]);
}

#[test]
fn other_caches_policies_match_libcachesim() {
    let Some(table) = shared("traces/libcachesim.tsv") else { return };
    assert_matches(&table, "ideal", "", &["fifo", "s3fifo", "sieve", "w-tinylfu", "belady"]);
}
