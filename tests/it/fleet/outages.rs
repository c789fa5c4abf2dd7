//! Each request counts once, and no trouble of ClickHouse's reaches Squid or the local record.

use std::fs;
use std::ops::Range;

use inkling::internals::lab::clickhouse::{ClickHouse, Shape};
use inkling::internals::lab::{Lab, Reply, Setup};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::relay::{Relay, deliver};
use super::{ask, hurry_until, push, server, settings};
use crate::site::{DB, LOG, Site, line, lines};
use crate::support::{self, lab, wait_until};

const NAMES: [&str; 3] = ["a", "b", "c"];
const COUNT: &str = "SELECT count() FROM inkling.requests FINAL";

/// Two requests in three are for a few URLs, and so hit.
fn browse(lab: &mut Lab, numbers: Range<u64>) {
    for object in numbers.map(|number| if number % 3 == 0 { number } else { number % 7 }) {
        let fetched = lab.get(&format!("http://mirror.example/{object}"), &Reply::sized(500 + object)).unwrap();
        assert_eq!(fetched.response.status, 200);
    }
}

/// Requests, bytes and hits, from Squid's own log.
fn logged(lab: &Lab, requests: usize) -> [u64; 3] {
    wait_until("Squid has logged it all", || lab.read("access.log").matches('\n').count() == requests);
    lab.read("access.log").lines().fold([0; 3], |[requests, bytes, hits], line| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        [requests + 1, bytes + fields[4].parse::<u64>().unwrap(), hits + u64::from(fields[3].contains("HIT"))]
    })
}

fn recorded(lab: &Lab) -> i64 {
    let db = rusqlite::Connection::open(lab.path("inkling.db")).unwrap();
    db.query_row("SELECT count(*) FROM requests", [], |row| row.get(0)).unwrap()
}

fn has_fault(status: &Value) -> bool {
    status["fleet"]["fault"].is_string()
}

#[test]
fn three_squids_add_up_after_a_shard_is_stopped_and_a_daemon_is_killed_in_mid_send() {
    let mut clickhouse = ClickHouse::start(&Shape { shards: vec![1, 1], ..Shape::default() }).unwrap();
    let relay = Relay::to(clickhouse.address());
    let settings = NAMES.map(|name| settings(&relay.url, name) + "fleet_cluster = 'lab'");
    let mut labs = NAMES.map(|_| lab(Setup::default()));
    let mut daemons: Vec<_> = labs.iter().zip(&settings).map(|(lab, own)| lab.start_daemon(own).unwrap()).collect();
    for (lab, daemon) in labs.iter_mut().zip(&mut daemons) {
        browse(lab, 0..150);
        hurry_until(daemon, "the first are sent", |status| status["fleet"]["sent_requests"] == 150);
    }

    let caught = relay.catch_insert();
    browse(&mut labs[0], 150..300);
    wait_until("they are recorded", || recorded(&labs[0]) == 300);
    daemons[0].reload().unwrap();
    let insert = caught.recv_timeout(std::time::Duration::from_secs(90)).unwrap();
    daemons.remove(0).kill();
    clickhouse.kill_server(1);
    assert!(deliver(&insert, clickhouse.address()).contains(" 500 "), "the stopped shard went unnoticed");

    daemons.insert(0, labs[0].start_daemon(&settings[0]).unwrap());
    let requests = [400, 250, 250];
    for ((lab, daemon), requests) in labs.iter_mut().zip(&mut daemons).zip(requests) {
        browse(lab, 1000..1100);
        wait_until("the local record goes on", || recorded(lab) == requests);
        hurry_until(daemon, "the outage shows", has_fault);
    }
    hurry_until(&mut daemons[1], "the lag shows", |status| status["fleet"]["unsent_requests"] == 100);

    clickhouse.start_server(1).unwrap();
    for daemon in &mut daemons {
        hurry_until(daemon, "it has caught up", |status| !has_fault(status) && status["fleet"]["unsent_requests"] == 0);
    }
    assert_eq!(clickhouse.query(COUNT).unwrap(), "900");
    // The killed daemon's insert may also arrive after its successor has sent the same.
    assert!(deliver(&insert, clickhouse.address()).contains(" 200 "));

    let report = ask(&clickhouse.url(), &["report"]);
    for ((name, lab), requests) in NAMES.into_iter().zip(&labs).zip(requests) {
        let totals = logged(lab, requests as usize);
        let sql = format!("SELECT count(), sum(bytes), sum(hit) FROM inkling.requests FINAL WHERE proxy = '{name}'");
        assert_eq!(clickhouse.query(&sql).unwrap(), totals.map(|total| total.to_string()).join("\t"), "{name}");
        let reported = report["proxies"].as_array().unwrap().iter().find(|proxy| proxy["name"] == name).unwrap();
        assert_eq!(["requests", "bytes", "hits"].map(|field| reported[field].as_u64().unwrap()), totals);
        assert!(totals[2] > 100, "{totals:?}");
    }
    assert_eq!(clickhouse.query("SELECT sum(requests) FROM inkling.hourly_totals FINAL").unwrap(), "900");
    for shard in 0..2 {
        assert_ne!(clickhouse.query_on(shard, "SELECT count() FROM inkling.requests_local").unwrap(), "0");
    }

    // With the gain that the daemon has measured, and with its squid.conf.
    wait_until("the gain is sent", || {
        daemons[1].reload().unwrap();
        clickhouse.query("SELECT sum(requests) FROM inkling.gain_totals FINAL WHERE proxy = 'b'").unwrap() == "250"
    });
    let report =
        |more: &[&str]| support::json(labs[1].folder(), &[&["report", "--config", "inkling.toml"], more].concat());
    assert!(report(&[])["gain"].is_object());
    assert_eq!(report(&["--fleet", "--proxy", "b"]), report(&[]));
}

#[test]
fn a_cluster_with_replicas_keeps_each_request_on_each_of_them() {
    let clickhouse = ClickHouse::start(&Shape { shards: vec![2], ..Shape::default() }).unwrap();
    let (site, url) = (Site::ingested(1000), clickhouse.url());
    let arguments = ["fleet", "push", "--fleet", &url, "--name", "a", "--cluster"];
    assert!(site.failure(&[&arguments[..], &["lap"]].concat()).contains("no cluster `lap`"));
    assert_eq!(site.json(&[&arguments[..], &["lab"]].concat())["sent_requests"], 1000);
    for replica in 0..2 {
        let count = || clickhouse.query_on(replica, "SELECT count() FROM inkling.requests_local FINAL").unwrap();
        wait_until("the replica has them", || count() == "1000");
    }
    assert_eq!(ask(&url, &["report"])["requests"], 1000);
}

#[test]
fn a_server_that_hangs_or_refuses_delays_nothing_else() {
    let (clickhouse, site) = (server(), Site::new());
    site.append(&lines(0..100));
    let mut daemon = site.daemon(&settings(&clickhouse.url(), "a"));
    hurry_until(&mut daemon, "the first are sent", |status| status["fleet"]["sent_requests"] == 100);
    let check = || {
        let output = support::inkling(site.folder(), &["doctor", "--json", "--config", "inkling.toml"]);
        let checks: Value = serde_json::from_slice(&output.stdout).unwrap();
        checks["checks"].as_array().unwrap().iter().find(|check| check["check"] == "fleet").unwrap().clone()
    };
    assert_eq!(check()["state"], "ok");

    clickhouse.signal_server(0, Signal::SIGSTOP).unwrap();
    daemon.reload().unwrap();
    site.append(&lines(100..200));
    site.wait_for_requests(200);
    assert_eq!(daemon.catch_up(200).unwrap()["fleet"]["sent_requests"], 100);
    clickhouse.signal_server(0, Signal::SIGCONT).unwrap();
    hurry_until(&mut daemon, "those are sent", |status| status["fleet"]["sent_requests"] == 200);

    // As on a full disk, it answers each insert with an error.
    clickhouse.query("RENAME TABLE inkling.requests TO inkling.aside").unwrap();
    site.append(&lines(200..300));
    site.wait_for_requests(300);
    hurry_until(&mut daemon, "it shows", |status| has_fault(status) && status["fleet"]["unsent_requests"] == 100);
    let shown = support::inkling(site.folder(), &["status", "--config", "inkling.toml"]).stdout;
    assert!(String::from_utf8(shown).unwrap().contains("s behind, 200 requests sent, 100 to send"));
    assert_eq!(check()["state"], "warning");
    clickhouse.query("RENAME TABLE inkling.aside TO inkling.requests").unwrap();
    hurry_until(&mut daemon, "all are sent", |status| status["fleet"]["sent_requests"] == 300);
    assert_eq!(clickhouse.query("SELECT count() FROM inkling.requests").unwrap(), "300");
}

#[test]
fn late_requests_old_logs_lost_rows_and_a_new_database_are_each_made_good() {
    let (clickhouse, site) = (server(), Site::new());
    let ingest = |text: &str| {
        fs::write(site.path(LOG), text).unwrap();
        site.json(&["ingest", LOG]);
        push(&site, &clickhouse.url(), "a")
    };
    // More than are compared at once.
    assert_eq!(ingest(&lines(1000..71_000)), 70_000);
    assert_eq!(push(&site, &clickhouse.url(), "a"), 0);
    assert_eq!(ingest(&(lines(0..10) + &line(1_577_836_870_500, -1) + &lines(71_000..71_005))), 16);
    // More days than one insert may have.
    assert_eq!(ingest(&(0..150).map(|day| line(1_500_000_000_000 + day * 86_400_000, day)).collect::<String>()), 150);

    clickhouse.query("ALTER TABLE inkling.requests DROP PARTITION 20170714").unwrap();
    assert_eq!(push(&site, &clickhouse.url(), "a"), 1);

    fs::remove_file(site.path(DB)).unwrap();
    assert_eq!(ingest(&lines(70_990..71_020)), 15);
    assert_eq!(clickhouse.query("SELECT count() FROM inkling.requests").unwrap(), "70181");
}
