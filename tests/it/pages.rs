//! `object-features` on a real Squid.

use std::collections::HashSet;
use std::io::Read;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::read::GzEncoder;
use inkling::internals::lab::{Daemon, Lab, Reply, Setup};
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::site::Site;
use crate::support::{inkling, json, lab, number};
use crate::traffic::{fetch, steer_early};

const POLICY: &str = "policy = 'object-features+lru'\n";
const UNHURRIED: &str = "page_read_rate = 100000\n";
const PAGE_BYTES: usize = 11_000;

/// The lab has no field for other headers, so they follow the type on lines of their own.
fn html(more_headers: &str) -> Reply {
    Reply { content_type: format!("text/html{more_headers}"), ..Reply::sized(0) }
}

/// Generated. A comment brings every page to one size, so that the reply tells nothing.
fn page(links: usize, images: usize, words: usize) -> Vec<u8> {
    let parts = ["<a href=/next></a>".repeat(links), "<img src=a.png>".repeat(images), "word ".repeat(words)].concat();
    format!("{:PAGE_BYTES$}-->", format!("<script>let a = '<img>'</script>{parts}<!--")).into_bytes()
}

/// Fetches, waits until any page has been read, and returns the daemon's counts of pages.
fn visit(lab: &mut Lab, daemon: &mut Daemon, url: &str, headers: &[&str]) -> Value {
    fetch(lab, daemon, url, headers);
    daemon.wait_until("the page is read", |status| status["pages"]["pending"] == 0).unwrap()["pages"].take()
}

/// Squid logs no request of the control port, so any that went to the origin would be one too many there.
fn assert_only_clients_reached_the_origin(lab: &Lab) {
    let fetches = lab.read("access.log").lines().filter(|line| !line.contains("HIER_NONE")).count();
    assert_eq!(lab.origin.requests() + lab.origin.revalidations(), fetches as u64);
}

fn saved_counts(lab: &Lab) -> Vec<(u32, u32, u32, u32)> {
    let db = Connection::open(lab.path("inkling.db")).unwrap();
    let mut rows = db.prepare("SELECT links, images, scripts, text_bytes FROM page_structures ORDER BY id").unwrap();
    rows.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
}

/// One request in four is for an index, which has many links and comes five times, 200 requests apart. The others are
/// for articles, which come once. The cache holds about 130 pages, so under LRU nothing is ever hit.
#[test]
fn the_structure_of_pages_steers_a_real_squid() {
    let mut lab = lab(Setup { capacity_bytes: 2 << 20, fetches_only: false, ..Setup::default() });
    let mut daemon = steer_early(&lab, &format!("{POLICY}{UNHURRIED}window = '300requests'"));
    let (mut random, mut published, mut second_visits) = (fastrand::Rng::with_seed(2), HashSet::new(), Vec::new());
    for nth in 0..2000 {
        // Each of 50 places has its own phase, so new indexes keep coming.
        let (place, round) = (nth % 200 / 4, nth / 200 + nth % 200 / 4);
        let (name, content) = match nth % 4 {
            0 => {
                (10_000 + place * 100 + round / 5, page(random.usize(40..200), random.usize(..9), random.usize(..300)))
            }
            _ => (nth, page(random.usize(..20), random.usize(..9), random.usize(200..1500))),
        };
        let url = format!("http://pages.example/{name}.html");
        if published.insert(name) {
            lab.origin.publish(&url, html(""), &content);
        }
        let before = lab.origin.fetches(&url);
        visit(&mut lab, &mut daemon, &url, &[]);
        if nth >= 1400 && nth % 4 == 0 && round % 5 == 1 {
            second_visits.push(lab.origin.fetches(&url) == before);
        }
    }
    let status = daemon.status().unwrap();
    assert_eq!([&status["mode"], &status["model"]["kind"]], ["steer", "object-features"], "{status}");
    assert!(
        status["purges"]["removed"].as_u64() > Some(1000) && status["pages"]["read"].as_u64() > Some(1500),
        "{status}"
    );
    // Such a page was kept for its structure alone: nothing else was known of it.
    let hits = second_visits.iter().filter(|&&hit| hit).count();
    assert!(second_visits.len() == 30 && hits >= 27, "{hits} of {} were hits: {status}", second_visits.len());
    assert_only_clients_reached_the_origin(&lab);
    daemon.stop().unwrap();

    let run = |command: &str| json(lab.folder(), &command.split(' ').collect::<Vec<_>>());
    let simulated = run("simulate inkling.requests --capacity 2MB --window 300requests --policy lru");
    assert_eq!(simulated[0]["hits"], 0);
    let compare =
        |source| run(&format!("model compare {source} --window 300requests --model object-features"))[0].take();
    let (with_pages, without) = (compare("--db inkling.db"), compare("inkling.requests"));
    assert!(with_pages["uses_pages"] == true && number(&with_pages["auc"]) > 0.9, "{with_pages}");
    assert!(without["uses_pages"] == false && number(&without["ccr"]) < number(&with_pages["ccr"]) - 0.1, "{without}");
    assert_eq!(run("train --db inkling.db --window 300requests --model object-features")["uses_pages"], true);
}

#[test]
fn each_kind_of_page_is_read_once_or_passed_over_and_only_counts_are_kept() {
    let mut lab = lab(Setup::default());
    let mut daemon = steer_early(&lab, &format!("{POLICY}{UNHURRIED}"));
    let mut gzipped = Vec::new();
    GzEncoder::new(&page(3, 0, 0)[..], Compression::fast()).read_to_end(&mut gzipped).unwrap();
    let cases = [
        ("plain", html(""), page(1, 7, 10), "read"),
        ("chunked?who=carol", Reply { chunked: true, ..html("") }, page(2, 0, 0), "read"),
        ("gzip", Reply { vary: "Accept-Encoding".into(), ..html("\r\nContent-Encoding: gzip") }, gzipped, "read"),
        ("brotli", html("\r\nContent-Encoding: br"), page(4, 0, 0), "unreadable"),
        ("revalidated", html("\r\nCache-Control: no-cache"), page(5, 0, 0), "unreadable"),
        ("large", html(""), page(6, 0, 300_000), "skipped"),
        ("image", Reply { content_type: "image/png".into(), ..html("") }, page(7, 0, 0), ""),
    ];
    let (mut expected, accepts) =
        (json!({"read": 0, "unreadable": 0, "skipped": 0, "pending": 0}), "Accept-Encoding: gzip, br");
    for (name, reply, content, counter) in cases {
        let url = format!("http://pages.example/{name}");
        lab.origin.publish(&url, reply, &content);
        if let Some(count) = expected.get_mut(counter) {
            *count = (count.as_u64().unwrap() + 1).into();
        }
        for _ in 0..2 {
            assert_eq!(visit(&mut lab, &mut daemon, &url, &[accepts]), expected, "{name}");
        }
        assert_eq!(lab.origin.fetches(&url), 1, "{name} must still be cached after its reading");
    }
    daemon.stop().unwrap();
    assert_eq!(saved_counts(&lab), [(1, 7, 1, 40), (2, 0, 1, 0), (3, 0, 1, 0)]);
    assert!(
        ["carol", "word word"]
            .iter()
            .all(|text| !(lab.read("inkling.db") + &lab.read("inkling.db-wal")).contains(text))
    );

    let mut daemon = steer_early(&lab, &format!("{POLICY}{UNHURRIED}"));
    assert_eq!(visit(&mut lab, &mut daemon, "http://pages.example/plain", &[])["read"], 0, "it was saved");
    assert_only_clients_reached_the_origin(&lab);
}

#[test]
fn a_copy_that_is_absent_or_stale_is_not_asked_of_the_origin() {
    let mut lab = lab(Setup::default());
    let brief = |headers| Reply { fresh_seconds: 100, size: 500, ..html(headers) };
    lab.get("http://pages.example/stale", &brief("")).unwrap();
    lab.get("http://pages.example/strict", &brief("\r\nCache-Control: must-revalidate")).unwrap();
    lab.skip_seconds(1000).unwrap();
    let copy = |name| lab.control.cached_copy(&format!("http://pages.example/{name}"), "").unwrap();
    assert_eq!(["stale", "strict", "absent"].map(|name| copy(name).is_some()), [true, false, false]);
    let length = |limit| copy("stale").unwrap().read_body(limit, &mut std::io::sink()).unwrap();
    assert_eq!([499, 500].map(length), [None, Some(500)]);
    assert_eq!((lab.origin.requests(), lab.origin.revalidations()), (2, 0));
}

#[test]
fn pages_are_read_only_for_this_model_and_no_faster_than_allowed() {
    let mut lab = lab(Setup::default());
    let reply = Reply { size: 500, ..html("") }.header();
    for (nth, (settings, why)) in [
        ("policy = 'svm+lru'".into(), None),
        (format!("{POLICY}mode = 'observe'"), Some("mode `observe`")),
        (format!("{POLICY}page_read_rate = 0"), Some("`page_read_rate` is 0")),
    ]
    .into_iter()
    .enumerate()
    {
        let mut daemon = lab.start_daemon(&settings).unwrap();
        let pages = visit(&mut lab, &mut daemon, &format!("http://pages.example/unread{nth}"), &[&reply]);
        assert_eq!(pages, json!({"read": 0, "unreadable": 0, "skipped": 0, "pending": 0}), "{settings}");
        let notes = daemon.status().unwrap()["notes"].to_string();
        assert!(why.map_or(!notes.contains("reply's part"), |why| notes.contains(why)), "{notes}");
        daemon.stop().unwrap();
    }
    let (mut daemon, started) = (lab.start_daemon(&format!("{POLICY}page_read_rate = 10")).unwrap(), Instant::now());
    (0..6)
        .for_each(|nth| drop(lab.request("GET", format!("http://pages.example/{nth}").as_bytes(), &[&reply]).unwrap()));
    daemon.wait_until("all are read", |status| status["pages"]["read"] == 6).unwrap();
    assert!(started.elapsed() >= Duration::from_millis(500));
}

#[test]
fn with_a_log_alone_each_command_says_that_it_has_only_the_reply() {
    let site = Site::ingested(3000);
    for command in [
        "train --db inkling.db --model object-features",
        "model compare access.log --model object-features",
        "simulate access.log --capacity 1MB --policy object-features+lru",
    ] {
        let arguments: Vec<_> = command.split(' ').chain(["--window", "300requests"]).collect();
        let output = inkling(site.folder(), &arguments);
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.success() && said.contains("uses only the reply's part"), "{command}: {said}");
    }
    assert_eq!(
        site.json(&["model", "show", "1"])["features"],
        json!(["size", "type", "retrieval_ms", "fresh_seconds"])
    );
}

#[test]
fn pages_that_come_faster_than_they_are_read_do_not_pile_up() {
    let mut lab = lab(Setup::default());
    let mut daemon = lab.start_daemon(&format!("{POLICY}page_read_rate = 1")).unwrap();
    for nth in 0..400 {
        lab.get(&format!("http://pages.example/{nth}"), &Reply { size: 500, ..html("") }).unwrap();
    }
    let status = daemon.catch_up(400).unwrap();
    let [read, skipped, pending] = ["read", "skipped", "pending"].map(|field| number(&status["pages"][field]));
    assert!(read + skipped + pending == 400.0 && skipped > 0.0 && pending <= 257.0, "{status}");
}
