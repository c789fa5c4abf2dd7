//! The daemon and the simulator compute the same features, verdicts and victims for the same traffic.
//!
//! The daemon takes its usual path: a real Squid asks it through the helper, writes both logs, and takes its purges.

use std::collections::HashSet;

use inkling::internals::lab::{Lab, Reply, Setup};
use inkling::internals::log::{Follower, Options};
use inkling::internals::sim::{Access, Plan, Replay, Timeline, Trace};
use inkling::internals::squid::SquidConf;
use serde_json::Value;

use crate::support::lab;
use crate::traffic::{CAPACITY, steer_early, visits};

const REQUESTS: usize = 4000;

/// Each request of the two logs, with the limit that Squid was told if it fetched.
fn logged(lab: &Lab, conf: &SquidConf) -> (Vec<Access>, Vec<Option<String>>) {
    let options = Options::default().under(conf.storing_rules());
    let mut follower = Follower::with_hit_log(&[lab.path("inkling.requests")], &lab.path("access.log"), &options, &[]);
    let mut requests = Vec::new();
    let keep = |request: &inkling::internals::log::Request| {
        let limit =
            request.hints.limit.filter(|_| !request.is_hit()).map(|told| if told.is_empty() { "any" } else { told });
        requests.push((Access::of(request, 0).unwrap(), limit.map(String::from)));
        Ok(())
    };
    follower.poll(3 * REQUESTS, keep).unwrap();
    requests.into_iter().unzip()
}

#[test]
fn a_steered_squid_does_just_what_the_simulator_says() {
    let mut lab = lab(Setup { capacity_bytes: CAPACITY, ..Setup::default() });
    // With this on its disk, Squid never reports less than the daemon expects, which would give the daemon more room.
    lab.get("http://ballast.test/", &Reply::sized(CAPACITY / 20)).unwrap();
    lab.stop_squid().unwrap();
    ["inkling.requests", "access.log"].iter().for_each(|log| std::fs::remove_file(lab.path(log)).unwrap());
    lab.start_squid().unwrap();
    let mut daemon = steer_early(&lab, "");

    let (mut hits, mut histories) = (Vec::new(), Vec::new());
    for (n, (url, reply)) in visits().take(REQUESTS).enumerate() {
        hits.push(lab.get(&url, &reply).unwrap().hit);
        daemon.catch_up(n as u64 + 1).unwrap();
        histories.push(daemon.client.explain::<Value>(&url).unwrap()["history"].take());
    }
    let status = daemon.status().unwrap();
    assert!(status["purges"]["removed"].as_u64() > Some(100) && status["purges"]["absent"] == 0, "{status}");

    let conf = SquidConf::read(&lab.path("early.conf")).unwrap();
    let (accesses, limits) = logged(&lab, &conf);
    let (trace, policy) = (Trace::new(accesses), "learned".parse().unwrap());
    let plan = Plan { squid: conf.profile(), ..Plan::new(Vec::new(), Vec::new()) };
    let (mut replay, timeline) =
        (Replay::new(&plan, &policy, CAPACITY), Timeline::new(policy.model().unwrap(), &trace));
    let (mut learner, mut last) = (timeline.leader(plan.window), None);
    assert_eq!(trace.accesses.len(), REQUESTS);
    for (n, access) in trace.accesses.iter().enumerate() {
        last = learner.new_model(n).inspect(|model| replay.use_model(model)).or(last);
        let (features, outcome, limit) = replay.step(access);
        learner.observe(access, &features);
        assert_eq!(
            (outcome.unwrap().is_hit(), &limit.map(|limit| limit.to_string())),
            (hits[n], &limits[n]),
            "request {n}"
        );
        let (history, past) = (features.history, &histories[n]);
        assert_eq!([&past["request_count"], &past["size_bytes"]], [u64::from(history.requests), history.size]);
        assert_eq!([&past["first_seen_ms"], &past["last_seen_ms"]], [history.first_ms, history.last.time_ms]);
    }
    let verdicts: HashSet<_> = limits.iter().flatten().collect();
    assert!(verdicts.len() >= 3 && hits.iter().filter(|hit| **hit).count() > REQUESTS / 4, "{verdicts:?}");

    // The same model, to the last bit, can only have come from the same features of every request.
    let db = rusqlite::Connection::open(lab.path("inkling.db")).unwrap();
    let saved: String = db.query_row("SELECT json FROM models WHERE active", [], |row| row.get(0)).unwrap();
    assert!(saved.contains(&serde_json::to_string(&last.unwrap()).unwrap()));
}
