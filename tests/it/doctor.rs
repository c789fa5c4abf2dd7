//! Breaks each link that `inkling doctor` checks, and sees it named.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};

use inkling::internals::lab::{Daemon, Lab, Reply, Setup};
use serde_json::Value;

use crate::support::{INKLING, generate, inkling, json};
use crate::traffic::{CAPACITY, fetch, steer_early};

const SETTINGS: &str = "mode = 'admit'\nnever_store = ['refused.test']";

/// The checks that are not well, as `name:state`. Each must come with a fix and the right exit code.
pub fn ailments(lab: &Lab) -> Vec<String> {
    let output = inkling(lab.folder(), &["doctor", "--config", "inkling.toml", "--json"]);
    let diagnosis: Value = serde_json::from_slice(&output.stdout).unwrap();
    let code = ["ok", "warning", "failed"].iter().position(|state| diagnosis["state"] == *state);
    assert_eq!(output.status.code(), code.map(|code| code as i32));
    let checks = diagnosis["checks"].as_array().unwrap().iter();
    let describe = |check: &Value| {
        // The lab's lines are put in by hand, which setup refuses to touch.
        assert!(check["fix"].as_str().is_some_and(|fix| !fix.contains("setup")), "{check}");
        format!("{}:{}", check["check"], check["state"]).replace('"', "")
    };
    checks.filter(|check| check["state"] == "warning" || check["state"] == "failed").map(describe).collect()
}

/// Starts a lab whose `squid.conf` has gone through `edit`, and sends it some traffic.
fn running(edit: impl Fn(String) -> String) -> (Lab, Daemon) {
    let mut lab = Lab::prepare(INKLING.as_ref(), Setup::default()).unwrap();
    lab.write("squid.conf", &edit(lab.read("squid.conf"))).unwrap();
    lab.start_squid().unwrap();
    let mut daemon = lab.start_daemon(SETTINGS).unwrap();
    for (sent, url) in ["http://refused.test/a", "http://h.test/a"].repeat(20).into_iter().enumerate() {
        lab.get(url, &Reply::sized(100)).unwrap();
        daemon.catch_up(sent as u64 + 1).unwrap();
    }
    (lab, daemon)
}

#[test]
fn names_each_broken_file() {
    let (lab, daemon) = running(|conf| conf);
    assert_eq!(ailments(&lab), [""; 0]);

    let with = |settings: &str| {
        lab.configure_daemon(settings).unwrap();
        let found = ailments(&lab);
        lab.configure_daemon(SETTINGS).unwrap();
        found
    };
    lab.write("prose", &"This is neither a log nor a database, nor is it the secret.\n".repeat(100)).unwrap();
    lab.write("wrong.secret", "guess").unwrap();
    fs::set_permissions(lab.path("prose"), Permissions::from_mode(0o600)).unwrap();
    assert_eq!(with("moed = 'steer'"), ["configuration:failed"]);
    assert_eq!(with("log = '$LAB/absent'"), ["log_readable:failed"]);
    assert_eq!(with("log = '$LAB/prose'"), ["log_format:failed"]);
    assert_eq!(with("db = '$LAB/prose'"), ["database:failed"]);
    assert_eq!(with("squid_conf = '$LAB/prose'"), ["squid_conf:failed"]);
    assert_eq!(with("secret_file = '$LAB/wrong.secret'"), ["purge_allowed:failed"]);

    fs::copy(lab.path("inkling.requests"), lab.path("stale")).unwrap();
    lab.write("stale", &lab.read("stale")).unwrap();
    File::open(lab.path("stale")).unwrap().set_modified(SystemTime::now() - Duration::from_secs(7200)).unwrap();
    assert_eq!(with("log = '$LAB/stale'"), ["log_moving:failed"]);

    generate(&lab.path("old.log"), 8000);
    json(lab.folder(), &["ingest", "--db", "old.db", "old.log"]);
    json(lab.folder(), &["train", "--db", "old.db"]);
    assert_eq!(with("db = '$LAB/old.db'"), [""; 0]);
    let old = rusqlite::Connection::open(lab.path("old.db")).unwrap();
    old.execute("UPDATE models SET saved_at = '2020-01-01 00:00:00'", []).unwrap();
    assert_eq!(with("db = '$LAB/old.db'"), ["model:warning"]);

    fs::set_permissions(lab.path("inkling.sock"), Permissions::from_mode(0o000)).unwrap();
    assert!(ailments(&lab).contains(&"socket:failed".into()));
    fs::set_permissions(lab.path("inkling.sock"), Permissions::from_mode(0o660)).unwrap();
    daemon.kill();
    assert_eq!(ailments(&lab), ["daemon:failed"]);
}

#[test]
fn inklings_log_may_stand_still_for_hits_but_not_for_fetches() {
    let (lab, _daemon) = running(|conf| conf);
    let set_back = || {
        let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
        File::open(lab.path("inkling.requests")).unwrap().set_modified(an_hour_ago).unwrap();
    };
    set_back();
    assert_eq!(ailments(&lab), ["log_moving:failed"]);

    let log = lab.read("access.log");
    let hits: String = log.split_inclusive('\n').filter(|line| line.contains("HIER_NONE")).collect();
    assert!(!hits.is_empty());
    lab.write("access.log", &hits).unwrap();
    set_back();
    assert_eq!(ailments(&lab), [""; 0]);
}

#[test]
fn names_each_broken_rule() {
    let (lab, _daemon) = running(|conf| conf.replace("cache deny inkling_get", "#"));
    assert!(ailments(&lab).contains(&"helper_asked:failed".into()));

    let (lab, _daemon) = running(|conf| conf);
    lab.write("squid.conf", &lab.read("squid.conf").replace("access.log squid", "access.log common")).unwrap();
    assert!(ailments(&lab).contains(&"log_moving:failed".into()));

    let (lab, _daemon) = running(|conf| format!("store_miss allow all\n{conf}"));
    assert_eq!(ailments(&lab), ["squid_conf:warning", "verdicts_obeyed:failed"]);

    let (lab, _daemon) = running(|conf| conf.replace("http_access deny inkling_purge", ""));
    assert_eq!(ailments(&lab), ["purge_protected:failed"]);
}

#[test]
fn warns_when_steering_has_not_the_effect_that_the_daemon_believes() {
    let flooded = |extra: &str, settings: &str| {
        let mut lab = crate::support::lab(Setup { capacity_bytes: CAPACITY, extra: extra.into(), ..Setup::default() });
        let (mut daemon, reply) = (steer_early(&lab, settings), Reply::sized(50_000).header());
        (0..200).for_each(|n| drop(fetch(&mut lab, &mut daemon, &format!("http://h.test/{n}"), &[&reply])));
        ailments(&lab)
    };
    assert_eq!(flooded("", "policy = 'fifo'"), [""; 0]);
    assert_eq!(flooded("cache deny all", "policy = 'fifo'"), ["shadow:warning"]);
    assert!(flooded("", "policy = 'fifo'\nalways_keep = 'h.test'").contains(&"steering:warning".into()));
}

#[test]
fn waits_for_a_squid_that_is_just_coming_back() {
    let (mut lab, mut daemon) = running(|conf| conf);
    lab.stop_squid().unwrap();
    daemon.wait_until("it misses Squid", |status| status["squid_used_bytes"].is_null()).unwrap();
    lab.start_squid().unwrap();
    assert_eq!(ailments(&lab), [""; 0]);
}
