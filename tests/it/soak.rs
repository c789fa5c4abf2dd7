//! `kill -9` at random moments, while the log grows and rotates.

use std::fs;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use fastrand::Rng;
use inkling::internals::squid::include::{Defaults, Include};

use crate::site::{LOG, Site, line};
use crate::support::{INKLING, wait_until};

const URLS: i64 = 50_000;
const NATIVE: &str = "native.log";

#[test]
fn a_few_kills_lose_and_repeat_nothing() {
    soak(10, false);
}

#[test]
fn nor_do_they_with_two_logs() {
    soak(10, true);
}

#[test]
#[ignore = "takes over a minute; `make soak` runs it"]
fn two_hundred_kills_lose_and_repeat_nothing() {
    soak(100, false);
    soak(100, true);
}

/// With `two_logs`, every third request is a hit that only Squid's own log has.
fn soak(kills: u32, two_logs: bool) {
    let site = Site::new();
    let include =
        Include { log: site.path(LOG), fetches_only: true, defaults: Defaults::default(), ..Include::default() };
    fs::write(site.path("squid.conf"), format!("{include}access_log {} squid\n", site.path(NATIVE).display())).unwrap();
    let settings =
        if two_logs { format!("squid_conf = '{}'", site.path("squid.conf").display()) } else { String::new() };
    let (config, first) = (site.configure(&settings), site.daemon(&settings));
    site.append(&as_fetch(&line(1_577_836_800_000, 0)));
    site.wait_for_requests(1);
    first.kill();

    let done = AtomicBool::new(false);
    let (mut counts, early_exits) = thread::scope(|scope| {
        let writer = scope.spawn(|| write_log(&site, &done, two_logs));
        let mut random = Rng::with_seed(9);
        let ended_by_itself = |_: &u32| {
            let mut daemon = Command::new(INKLING);
            let mut daemon = daemon.args(["run", "--config"]).arg(&config).stderr(Stdio::null()).spawn().unwrap();
            // Some die while they start, and most while they catch up or follow.
            sleep(Duration::from_millis(random.u64(5..700)));
            daemon.kill().unwrap();
            daemon.wait().unwrap().code().is_some()
        };
        let early_exits = (0..kills).filter(ended_by_itself).count();
        done.store(true, Ordering::Relaxed);
        (writer.join().unwrap(), early_exits)
    });
    counts[0] += 1;
    let (written, survived): (i64, _) = (counts.iter().sum(), site.number("SELECT count(*) FROM requests").unwrap());
    assert_eq!(early_exits, 0);

    let mut daemon = site.daemon(&settings);
    wait_until("all is recorded", || site.number("SELECT tick FROM state") >= Some(written));
    daemon.wait_until("the log is read", |status| status["database"]["lag_bytes"] == 0).unwrap();
    assert!(daemon.stop().unwrap().success());
    site.assert_intact();
    for table in ["count(*) FROM requests", "sum(requests) FROM hosts", "sum(requests) FROM hourly_totals"] {
        assert_eq!(site.number(&format!("SELECT {table}")), Some(written), "{table}");
    }
    let db = site.connect().unwrap();
    let mut stored = db.prepare("SELECT CAST(substr(url, 20) AS INTEGER), requests FROM url_features").unwrap();
    for row in stored.query_map([], |row| <(u32, i64)>::try_from(row)).unwrap() {
        let (url, requests) = row.unwrap();
        counts[url as usize] -= requests;
    }
    assert!(counts.iter().all(|&difference| difference == 0));
    println!("{kills} kills: {written} lines written and stored, {survived} of them by daemons that were killed");
}

/// About 10,000 lines a second, a fifth of them copies of the one before, cut anywhere between two
/// writes. Returns how many were for each URL.
fn write_log(site: &Site, done: &AtomicBool, two_logs: bool) -> Vec<i64> {
    let (mut random, mut counts) = (Rng::with_seed(3), vec![0; URLS as usize]);
    let (mut time_ms, mut url, mut rotations) = (1_577_836_800_001, 0, 0);
    while !done.load(Ordering::Relaxed) {
        let (mut text, mut native) = (String::new(), String::new());
        for nth in 0..100 {
            if random.u8(..5) > 0 {
                let most = random.i64(1..URLS);
                (time_ms, url) = (time_ms + random.i64(0..2), random.i64(0..most));
            }
            counts[url as usize] += 1;
            let (line, is_hit) = (line(time_ms, url), two_logs && nth % 3 == 0);
            text += &if is_hit { String::new() } else { as_fetch(&line) };
            native += &if is_hit { line } else { as_fetch(&line) }.replace("carol", "dave");
        }
        let (start, end) = text.split_at(random.usize(..text.len()));
        site.append(start);
        sleep(Duration::from_millis(10));
        site.append(end);
        site.append_to(NATIVE, &native);
        if random.u16(..200) == 0 {
            for log in [LOG, NATIVE] {
                // As Squid numbers them: the newest is 0.
                let rotated = |number: u32| site.path(&format!("{log}.{number}"));
                (0..rotations).rev().for_each(|number| fs::rename(rotated(number), rotated(number + 1)).unwrap());
                fs::rename(site.path(log), rotated(0)).unwrap();
            }
            rotations += 1;
        }
    }
    counts
}

fn as_fetch(line: &str) -> String {
    line.replace("HIER_NONE", "HIER_DIRECT")
}
