//! The daemon and the simulator compute the same features and verdicts for the same log.

use std::fs;

use inkling::internals::log;
use inkling::internals::sim::{Access, Plan, Replay, Timeline, Trace};
use serde_json::Value;

use crate::site::Site;
use crate::support::all_misses;

/// The daemon keeps its store a shade under the simulator's 90%, so these give both the same room.
const DAEMON_CAPACITY: u64 = 4_500_000;
const SIMULATED_CAPACITY: u64 = 4_450_000;

fn assert_same(mode: &str, policy: &str) {
    let (site, text) = (Site::new(), all_misses(5000));
    fs::write(site.path("whole.log"), &text).unwrap();
    let (mut accesses, mut urls) = (Vec::new(), Vec::new());
    log::read(
        &[site.path("whole.log")],
        &Default::default(),
        |_, _| {},
        |request| {
            accesses.push(Access::of(request, 0).unwrap());
            urls.push(request.url.to_owned());
            Ok(())
        },
    )
    .unwrap();
    let (trace, plan, policy) = (Trace::new(accesses), Plan::new(Vec::new(), Vec::new()), policy.parse().unwrap());
    let mut replay = Replay::new(&plan, &policy, SIMULATED_CAPACITY);
    let timeline = Timeline::new(policy.model().unwrap(), &trace);
    timeline.train(&trace, &plan);

    site.append("");
    let mut daemon = site.daemon(&format!("mode = '{mode}'\ncapacity = {DAEMON_CAPACITY}"));
    let mut verdicts = std::collections::HashSet::new();
    for (n, line) in text.split_inclusive('\n').enumerate() {
        timeline.new_model(n).inspect(|model| replay.use_model(model));
        let (features, limit) = replay.step(&trace.accesses[n]);
        // Every verdict shapes the twin that the later ones come from, so a sample tells of all.
        let is_checked = n % 10 == 0;
        if is_checked {
            daemon.catch_up(n as u64).unwrap();
        }
        if let Some(limit) = limit.filter(|_| is_checked) {
            let explained: Value = daemon.client.explain(&urls[n]).unwrap();
            assert_eq!(explained["verdict"], limit.to_string(), "request {n}");
            if mode == "admit" {
                assert_eq!(daemon.client.limit(&urls[n]).unwrap(), limit, "request {n}");
            }
            verdicts.insert(limit.to_string());
        }
        site.append(line);
        // The daemon trains in the background, so it must be waited for where a model takes over.
        if n % 50 == 0 || timeline.new_model(n + 1).is_some() {
            daemon.catch_up(n as u64 + 1).unwrap();
            let (history, past) = (features.history, &daemon.client.explain::<Value>(&urls[n]).unwrap()["history"]);
            assert_eq!([&past["request_count"], &past["size_bytes"]], [u64::from(history.requests), history.size]);
            assert_eq!([&past["first_seen_ms"], &past["last_seen_ms"]], [history.first_ms, history.last.time_ms]);
            assert_eq!(past["last_gap_seconds"].as_f64().unwrap_or(0.0) as f32, history.gap_seconds);
        }
    }
    assert!(verdicts.len() >= 3, "the log should call for several verdicts, not {verdicts:?}");

    // The same model, to the last bit, can only have come from the same features of every request.
    let last = (0..urls.len()).rev().find_map(|n| timeline.new_model(n)).unwrap();
    let db = site.connect().unwrap();
    let saved: String = db.query_row("SELECT json FROM models WHERE active", [], |row| row.get(0)).unwrap();
    assert!(saved.contains(&serde_json::to_string(last).unwrap()));
}

#[test]
fn when_admitting() {
    assert_same("admit", "learned-admission");
}

#[test]
fn when_also_evicting() {
    assert_same("observe", "learned");
}
