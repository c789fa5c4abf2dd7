//! The cause of each miss, against a real Squid on traffic whose truth is known.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::io::{Read, Write};
use std::net::TcpStream;

use inkling::internals::lab::{Daemon, Lab, Reply, Setup};
use inkling::internals::log::{self, Options};
use inkling::internals::report::{Facts, Misses, Writer};
use inkling::internals::sim::Access;
use inkling::internals::squid::SquidConf;
use serde_json::Value;

use crate::support::{json, lab, number};
use crate::traffic::CAPACITY;

const RULES: &str = "acl kept_out urlpath_regex ^/kept-out/\ncache deny kept_out";

/// For each URL less its query, the true cause of each miss in turn, and the bytes that it fetched.
type Truth = HashMap<String, VecDeque<(&'static str, u64)>>;

/// Sends generated requests of every kind. `for_room` is the cause where an object had to make way.
fn send(lab: &mut Lab, daemon: &mut Daemon, for_room: &'static str) -> Truth {
    let (mut random, mut truth, mut seen, mut logged) = (fastrand::Rng::with_seed(1), Truth::new(), HashSet::new(), 0);
    for step in 0..3000u32 {
        let (rank, few) = (500f64.powf(random.f64()) as u64, random.u64(..4));
        let (plain, at) = (Reply::sized(2000 + 900 * (rank % 30)), |path: String| format!("http://h.test/{path}"));
        let encoding = format!("Accept-Encoding: {}", ["gzip", "br", "zstd"][random.usize(..3)]);
        // With the cause of a miss on a URL that came before.
        let (url, reply, header, again) = match random.u8(..40) {
            0..2 => (at(format!("private/{rank}")), Reply { no_store: true, ..plain }, "", "forbidden_by_origin"),
            2..4 => (at(format!("account/{rank}")), plain, "Authorization: Bearer hunter2", "authorization"),
            4..6 => (at(format!("kept-out/{}", rank % 40)), Reply::sized(9000), "", "forbidden_by_squid_conf"),
            6 if step % 8 == 0 => (at(format!("iso/{few}")), Reply::sized(600_000), "", "too_large"),
            7..9 => (at(format!("video/{few}")), Reply::sized(90_000), "Range: bytes=9000-19999", "range"),
            9..13 => (at(format!("varies/{rank}")), Reply::varying(plain.size), &*encoding, "vary"),
            13 => (
                at("news/0".into()),
                Reply { fresh_seconds: 0, version: step, ..Reply::sized(4000) },
                "",
                "expired_and_changed",
            ),
            14 => (at(format!("fresh/{few}")), Reply::sized(5000), "Cache-Control: no-cache", "reload"),
            15..17 => (at(format!("busted/{few}.js?_={step}")), Reply::sized(7000), "", "query_or_alias"),
            17 => (at(format!("signed/{step}?signature={step}")), plain, "", ""),
            18 => (at(format!("gone/{few}")), Reply { status: 404, ..plain }, "", "status"),
            19 => (at("form".into()), plain, "Content-Length: 0", "method"),
            20 if step % 8 == 0 => (at(format!("rush/{step}")), Reply::sized(30_000), "", "fetched_twice_at_once"),
            21 if step % 8 == 0 => ("tls.test:443".into(), plain, "", "tunnel"),
            22..26 => (at(format!("once/{step}")), plain, "", ""),
            _ => (at(format!("popular/{rank}")), plain, "", for_room),
        };
        let prescription = Reply { fetch_ms: 20, ..reply }.header();
        let headers: Vec<&str> = [&prescription, header].into_iter().filter(|header| !header.is_empty()).collect();
        let before = [lab.origin.requests(), lab.origin.bytes()];
        match again {
            "fetched_twice_at_once" => drop(lab.rush(&url, &headers, 4).unwrap()),
            "tunnel" => {
                let mut tunnel = TcpStream::connect(lab.proxy).unwrap();
                write!(tunnel, "CONNECT {url} HTTP/1.1\r\n\r\n").unwrap();
                tunnel.read_exact(&mut [0; 12]).unwrap();
            }
            _ => drop(lab.request(if again == "method" { "POST" } else { "GET" }, url.as_bytes(), &headers).unwrap()),
        }
        logged += if again == "fetched_twice_at_once" { 4 } else { 1 };
        daemon.catch_up(logged).unwrap();
        let (fetches, name) = (lab.origin.requests() - before[0], url.split('?').next().unwrap());
        for _ in 0..fetches {
            let (is_new_url, is_new_variant) = (seen.insert(name.to_owned()), seen.insert(format!("{name} {header}")));
            let cause = match again {
                "status" | "method" | "tunnel" => again,
                _ if is_new_url => "first_request",
                "vary" if !is_new_variant => for_room,
                _ => again,
            };
            truth.entry(name.into()).or_default().push_back((cause, (lab.origin.bytes() - before[1]) / fetches));
        }
        lab.skip_seconds(i64::from(step % 4 == 0)).unwrap();
    }
    truth
}

fn run(mode: &str, for_room: &'static str) -> (Lab, Daemon, Truth) {
    let extra = format!("{RULES}\nmaximum_object_size 512 KB");
    let mut lab = lab(Setup { capacity_bytes: CAPACITY, extra, ..Setup::default() });
    let conf = lab.read("squid.conf").replace("maximum_object_size 4 MB", "maximum_object_size 512 KB");
    lab.write("squid.conf", &conf).unwrap();
    lab.start_squid().unwrap();
    let mut daemon = lab.start_daemon(&format!("mode = '{mode}'")).unwrap();
    let truth = send(&mut lab, &mut daemon, for_room);
    (lab, daemon, truth)
}

/// Each miss of `logs`: its true cause, its bytes, the cause that it is given, and whether that is called certain.
fn diagnoses(lab: &Lab, logs: &[&str], mut truth: Truth) -> Vec<(&'static str, u64, String, bool)> {
    let conf = SquidConf::read(&lab.path("squid.conf")).unwrap();
    let mut misses = Misses::new(Writer { squid: conf.profile(), stores_nothing: false, may_be_steered: true });
    let (logs, mut found): (Vec<_>, _) = (logs.iter().map(|log| lab.path(log)).collect(), Vec::new());
    let diagnose = |request: &log::Request| {
        let facts = Facts::of(request, Access::of(request, 0).as_ref()).unwrap();
        if let Some(diagnosis) = misses.add(request.url, &facts, 0) {
            let (cause, bytes) = truth.get_mut(request.url.split('?').next().unwrap()).unwrap().pop_front().unwrap();
            found.push((cause, bytes, diagnosis.cause.name(), diagnosis.is_certain));
        }
        Ok(())
    };
    log::read(&logs, &Options::default().under(conf.storing_rules()), |_, _| {}, diagnose).unwrap();
    assert!(truth.values().all(VecDeque::is_empty));
    found
}

fn assert_right(what: &str, found: &[(&'static str, u64, String, bool)], least: f64) {
    let mut wrong = BTreeMap::<_, u32>::new();
    found.iter().filter(|miss| miss.0 != miss.2).for_each(|miss| *wrong.entry((miss.0, &miss.2)).or_default() += 1);
    let right_bytes: u64 = found.iter().filter(|miss| miss.0 == miss.2).map(|miss| miss.1).sum();
    let shares = [
        1.0 - f64::from(wrong.values().sum::<u32>()) / found.len() as f64,
        right_bytes as f64 / found.iter().map(|miss| miss.1).sum::<u64>() as f64,
    ];
    println!("{what}: {shares:.3?} of {} misses and of their bytes are right; the others: {wrong:?}", found.len());
    assert!(shares.iter().all(|share| *share >= least), "{what}: {shares:?}, {wrong:?}");
}

/// What the daemon has counted, and `report` from its database, must add up as the truth does.
fn assert_totals(lab: &Lab, mut daemon: Daemon, truth: &Truth) {
    let explain =
        |url: &str| json(lab.folder(), &["explain", url, "--config", "inkling.toml"])["latest_miss"]["cause"].take();
    assert_eq!(explain("http://h.test/video/1"), "range");
    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == status["log"]["requests"]).unwrap();
    daemon.stop().unwrap();
    assert_eq!(explain("http://h.test/account/1"), "authorization");

    let db = rusqlite::Connection::open(lab.path("inkling.db")).unwrap();
    let by_sql = |cause: &str| {
        db.query_row("SELECT total(requests) FROM miss_causes WHERE cause = ?", [cause], |row| row.get(0)).unwrap()
    };
    let report = json(lab.folder(), &["report", "--config", "inkling.toml"]);
    let reported = |cause: &str| {
        let mut causes = report["miss_causes"].as_array().unwrap().iter();
        causes.find(|found: &&Value| found["name"] == cause).map_or(0.0, |found| number(&found["requests"]))
    };
    let mut counts = BTreeMap::<&str, f64>::new();
    truth.values().flatten().for_each(|(cause, _)| *counts.entry(cause).or_default() += 1.0);
    for count in [&by_sql as &dyn Fn(&str) -> f64, &reported] {
        let lacking: f64 = counts.iter().map(|(cause, truly)| (truly - count(cause)).max(0.0)).sum();
        let given: Vec<_> = counts.keys().map(|cause| count(cause)).collect();
        assert!(lacking <= 0.05 * counts.values().sum::<f64>(), "{counts:?} against {given:?}");
    }
    assert!(!lab.read("inkling.requests").contains("hunter2") && !lab.read("inkling.requests").contains("Bearer"));
}

#[test]
fn inklings_log_tells_nearly_every_cause_and_a_native_log_is_never_sure_of_a_wrong_one() {
    let (lab, daemon, truth) = run("observe", "evicted");
    assert_eq!(truth.values().flatten().map(|miss| miss.0).collect::<HashSet<_>>().len(), 15);
    assert_right("both logs", &diagnoses(&lab, &["access.log", "inkling.requests"], truth.clone()), 0.95);
    assert_right("Inkling's log alone", &diagnoses(&lab, &["inkling.requests"], truth.clone()), 0.95);

    let native = diagnoses(&lab, &["access.log"], truth.clone());
    let (certain, others): (Vec<_>, Vec<_>) = native.into_iter().partition(|miss| miss.3);
    assert_right("a native log, where certain", &certain, 1.0);
    let likely: Vec<_> = others.iter().filter(|miss| miss.2 != "unknown").cloned().collect();
    println!("unknown: {}", others.len() - likely.len());
    assert_right("a native log, where likely", &likely, 0.9);
    assert_totals(&lab, daemon, &truth);
}

#[test]
fn what_inkling_refused_or_purged_is_put_down_to_it() {
    let (lab, daemon, truth) = run("steer", "refused_or_purged");
    assert_right("steered", &diagnoses(&lab, &["access.log", "inkling.requests"], truth.clone()), 0.95);
    assert_totals(&lab, daemon, &truth);
}
