//! Mode `steer` on a real Squid. Most tests use the policy `size`, which evicts the largest object
//! first, so that an old small object survives only if the daemon and not Squid's LRU chose.

use inkling::internals::lab::{Daemon, Lab, Reply, Setup, supports_workers};
use inkling::internals::squid::StoreType;
use serde_json::Value;

use crate::support::{is_stored, lab, skip, wait_until};
use crate::traffic::{self, CAPACITY, fetch};

const LARGE: u64 = 50_000;
const STEER: &str = "mode = 'steer'\npolicy = 'size'\n";
const OLD: &str = "http://a.example/old-and-small";

fn small_squid(setup: Setup) -> Lab {
    // Squid keeps its own icons in memory, which would crowd a smaller memory cache.
    let has_icons = setup.store == StoreType::Memory && setup.workers == 1;
    lab(Setup { capacity_bytes: if has_icons { 4 * CAPACITY } else { CAPACITY }, ..setup })
}

fn steer_early(lab: &Lab) -> Daemon {
    traffic::steer_early(lab, "policy = 'size'")
}

/// Sends twice the capacity in new large objects.
fn flood(lab: &mut Lab, daemon: &mut Daemon, name: &str) -> Value {
    let reply = Reply::sized(LARGE).header();
    (0..2 * lab.setup.capacity_bytes / LARGE)
        .map(|n| fetch(lab, daemon, &format!("http://a.example/{name}{n}"), &[&reply]))
        .last()
        .unwrap()
}

fn is_cached(lab: &mut Lab, url: &str, headers: &[&str]) -> bool {
    lab.request("GET", url.as_bytes(), &[headers, &["Cache-Control: only-if-cached"]].concat()).unwrap().response.status
        == 200
}

fn fill(lab: &Lab) -> f64 {
    lab.storage().unwrap().used_bytes() as f64 / lab.setup.capacity_bytes as f64
}

fn assert_steers(setup: Setup) {
    let mut lab = small_squid(setup);
    let mut daemon = steer_early(&lab);
    fetch(&mut lab, &mut daemon, OLD, &[]);
    let status = flood(&mut lab, &mut daemon, "new");
    assert_eq!(status["mode"], "steer", "{status}");
    assert!(status["purges"]["removed"].as_u64() > Some(30), "{status}");
    let mark = if lab.setup.store == StoreType::Memory { 0.95 } else { 0.75 };
    assert!((mark - 0.08..mark + 0.03).contains(&fill(&lab)), "{}", fill(&lab));
    assert!(is_cached(&mut lab, OLD, &[]));
}

fn assert_falls_back(setup: Setup, why: &str) {
    let mut lab = small_squid(setup);
    let mut daemon = lab.start_daemon(&format!("{STEER}never_store = 'b.example'")).unwrap();
    let status = flood(&mut lab, &mut daemon, "new");
    assert_eq!([&status["mode"], &status["configured_mode"]], ["admit", "steer"]);
    assert!(status["purges"]["sent"] == 0 && status["notes"].to_string().contains(why), "{status}");
    assert_eq!(daemon.output().matches(why).count(), 1, "{}", daemon.output());
    assert!(!is_stored(&mut lab, "http://b.example/", &Reply::sized(10)));
}

#[test]
fn ufs_is_steered() {
    assert_steers(Setup::default());
}

#[test]
fn aufs_is_steered() {
    assert_steers(Setup { store: StoreType::Aufs, ..Setup::default() });
}

#[test]
fn a_memory_cache_is_steered() {
    assert_steers(Setup { store: StoreType::Memory, ..Setup::default() });
}

#[test]
fn rock_falls_back_to_admission() {
    assert_falls_back(Setup { store: StoreType::Rock, ..Setup::default() }, "rock store");
}

#[test]
fn two_workers_fall_back_to_admission() {
    if !supports_workers() {
        return skip("this user cannot run Squid with workers");
    }
    assert_falls_back(Setup { workers: 2, ..Setup::default() }, "store of its own");
    assert_falls_back(Setup { workers: 2, store: StoreType::Memory, ..Setup::default() }, "shared memory");
}

#[test]
fn observing_changes_nothing() {
    let mut lab = small_squid(Setup::default());
    let mut daemon = lab.start_daemon("mode = 'observe'\npolicy = 'second-hit'\nnever_store = 'a.example'").unwrap();
    assert!(is_stored(&mut lab, OLD, &Reply::sized(10)));
    let status = flood(&mut lab, &mut daemon, "new");
    assert!(status["purges"]["sent"] == 0 && status["verdicts"]["asked"] == status["verdicts"]["admitted"], "{status}");
}

#[test]
fn every_variant_of_a_victim_goes() {
    let mut lab = small_squid(Setup::default());
    let mut daemon = steer_early(&lab);
    let (url, reply) = ("http://a.example/varies", Reply::varying(2 * LARGE).header());
    let variants = ["Accept-Encoding: gzip, br", "Accept-Encoding: identity", "X-No: encoding"];
    variants.iter().for_each(|variant| drop(fetch(&mut lab, &mut daemon, url, &[&reply, variant])));
    assert!(variants.iter().all(|variant| is_cached(&mut lab, url, &[variant])));
    let reply = Reply::sized(LARGE).header();
    let mut urls = (0..200).map(|n| format!("http://a.example/{n}"));
    assert!(urls.any(|url| fetch(&mut lab, &mut daemon, &url, &[&reply])["purges"]["sent"].as_u64() >= Some(3)));
    assert!(variants.iter().all(|variant| !is_cached(&mut lab, url, &[variant])));
}

#[test]
fn a_variant_that_was_stored_before_a_restart_goes_too() {
    let mut lab = small_squid(Setup::default());
    let mut daemon = steer_early(&lab);
    let (url, variant) = ("http://a.example/varies", "Accept-Encoding: gzip, br");
    let varying = |size| Reply::varying(size).header();
    fetch(&mut lab, &mut daemon, url, &[&varying(2 * LARGE), variant]);
    daemon.wait_until("it is recorded", |status| status["database"]["requests"] == 1).unwrap();
    daemon.stop().unwrap();
    let mut daemon = steer_early(&lab);
    fetch(&mut lab, &mut daemon, url, &[variant]);
    assert_eq!(lab.origin.requests(), 1);
    let mut urls = (0..200).map(|n| format!("http://a.example/{n}"));
    assert!(urls.any(|url| fetch(&mut lab, &mut daemon, &url, &[&varying(LARGE), variant])["purges"]["sent"] != 0));
    assert!(!is_cached(&mut lab, url, &[variant]));
}

#[test]
fn nothing_is_purged_while_no_log_shows_the_hits() {
    let mut lab = small_squid(Setup::default());
    lab.write("squid.conf", &lab.read("squid.conf").replace("access.log squid", "access.log common")).unwrap();
    lab.start_squid().unwrap();
    let mut daemon = lab.start_daemon(STEER).unwrap();
    let status = flood(&mut lab, &mut daemon, "new");
    assert!(status["purges"]["sent"] == 0 && status["notes"].to_string().contains("leaves out hits"), "{status}");
}

#[test]
fn replies_that_squid_would_not_store_take_no_space() {
    for log in ["inkling.requests", "access.log"] {
        let mut lab = small_squid(Setup::default());
        let mut daemon = lab.start_daemon(&format!("{STEER}log = '$LAB/{log}'")).unwrap();
        (0..2).for_each(|_| drop(fetch(&mut lab, &mut daemon, OLD, &[])));
        let reply = Reply { no_store: true, ..Reply::sized(LARGE) }.header();
        (0..3).for_each(|_| drop(fetch(&mut lab, &mut daemon, "http://a.example/private", &[&reply])));
        assert_eq!(daemon.status().unwrap()["held_objects"], 1, "{log}");
    }
}

#[test]
fn it_stays_right_when_either_side_restarts() {
    let mut lab = small_squid(Setup::default());
    let mut daemon = steer_early(&lab);
    fetch(&mut lab, &mut daemon, OLD, &[]);
    let before = flood(&mut lab, &mut daemon, "first");
    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == status["log"]["requests"]).unwrap();
    daemon.stop().unwrap();
    let mut daemon = steer_early(&lab);
    assert_eq!(daemon.status().unwrap()["held_bytes"], before["held_bytes"]);
    flood(&mut lab, &mut daemon, "second");

    lab.stop_squid().unwrap();
    daemon.wait_until("it misses Squid", |status| status["notes"] != serde_json::json!([])).unwrap();
    lab.start_squid().unwrap();
    daemon.wait_until("it has Squid back", |status| status["notes"] == serde_json::json!([])).unwrap();
    let status = flood(&mut lab, &mut daemon, "third");
    assert!(status["purges"]["removed"].as_u64() > Some(120) && (0.65..0.78).contains(&fill(&lab)), "{status}");
    assert!(is_cached(&mut lab, OLD, &[]));
}

#[test]
fn a_cache_that_was_full_on_arrival_is_turned_over_and_never_emptied() {
    let mut lab = small_squid(Setup::default());
    let earlier = |n: u64| format!("http://before.example/{n}");
    (0..70).for_each(|n| drop(lab.get(&earlier(n), &Reply::sized(LARGE)).unwrap()));
    wait_until("all is logged", || lab.read("access.log").lines().count() == 70);
    ["inkling.requests", "access.log"].iter().for_each(|log| std::fs::remove_file(lab.path(log)).unwrap());
    lab.start_squid().unwrap();
    let mut daemon = lab.start_daemon(&format!("{STEER}store_log = '$LAB/store.log'")).unwrap();
    let mut status = Value::Null;
    for n in 0..140 {
        status = fetch(&mut lab, &mut daemon, &format!("http://a.example/{n}"), &[&Reply::sized(LARGE).header()]);
        wait_until("Squid has trimmed", || fill(&lab) <= 0.9 || lab.skip_seconds(1).is_err());
        assert!(fill(&lab) > 0.75, "{}", fill(&lab));
    }
    assert!(status["purges"]["removed"].as_u64() > Some(20), "{status}");
    assert!((0..70).filter(|&n| is_cached(&mut lab, &earlier(n), &[])).count() <= 2);
}

#[test]
fn a_refusal_gives_one_warning_and_steering_resumes_when_it_ends() {
    let mut lab = small_squid(Setup::default());
    let allowing = lab.read("squid.conf");
    lab.write("squid.conf", &format!("acl any_purge method PURGE\nhttp_access deny any_purge\n{allowing}")).unwrap();
    lab.start_squid().unwrap();
    let mut daemon = steer_early(&lab);
    assert_eq!(flood(&mut lab, &mut daemon, "new")["mode"], "admit");
    assert_eq!(daemon.output().matches("refuses PURGE").count(), 1, "{}", daemon.output());
    lab.write("squid.conf", &allowing).unwrap();
    lab.start_squid().unwrap();
    daemon.wait_until("it steers", |status| status["mode"] == "steer").unwrap();
}

#[test]
fn a_capacity_that_disagrees_with_squid_conf_purges_nothing() {
    let mut lab = small_squid(Setup::default());
    lab.write("other.conf", "cache_dir ufs /nowhere 4000 16 256\n").unwrap();
    let mut daemon = lab.start_daemon(&format!("{STEER}squid_conf = '$LAB/other.conf'")).unwrap();
    let status = flood(&mut lab, &mut daemon, "new");
    assert!(status["purges"]["sent"] == 0 && status["notes"].to_string().contains("squid.conf says"), "{status}");
}

#[test]
fn purges_keep_to_their_rate() {
    let mut lab = small_squid(Setup::default());
    let started = std::time::Instant::now();
    let mut daemon = lab.start_daemon(&format!("{STEER}purge_rate = 20")).unwrap();
    let sent = flood(&mut lab, &mut daemon, "new")["purges"]["sent"].as_f64().unwrap();
    // A slow machine only makes this more true.
    assert!(sent > 10.0 && sent <= 20.0 * started.elapsed().as_secs_f64() + 2.0, "{sent}");
}
