//! The lab itself, and the demo that stands on it.

use std::fmt::Write;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use inkling::internals::lab::{Replay, Setup, Trace, faketime_library};
use inkling::internals::log::Request;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::support::{INKLING, failure, generate, json, lab, skip, wait_until};

fn log_of(urls: impl IntoIterator<Item = String>, size: u64) -> String {
    urls.into_iter().enumerate().fold(String::new(), |mut log, (second, url)| {
        let time = 1_700_000_000 + second;
        writeln!(log, "{time}.000 9 10.0.0.1 TCP_MISS/200 {size} GET {url} - HIER_DIRECT/192.0.2.1 text/html").unwrap();
        log
    })
}

#[test]
fn a_replay_finds_the_edge_of_squids_lru() {
    // Each object takes 25 blocks, so nine fit under the watermark of a 1 MB store and ten do not.
    let folder = tempfile::tempdir().unwrap();
    for (objects, hit_ratio) in [(9, 1.0), (10, 0.0)] {
        let url =
            |n: usize| format!("{}/{}", ["https://h.test", "", "http://h.test/a?b="][n % objects % 3], n % objects);
        fs::write(folder.path().join("log"), log_of((0..100).map(url), 100_000)).unwrap();
        let row = &json(folder.path(), &["demo", "log", "--capacity", "1MB", "--rows", "lru"])[0];
        assert_eq!((&row["requests"], &row["errors"]), (&70.into(), &0.into()));
        assert_eq!(
            [&row["hit_ratio"], &row["byte_hit_ratio"], &row["written_ratio"]],
            [hit_ratio, hit_ratio, 1.0 - hit_ratio]
        );
    }
}

#[test]
fn the_demo_explains_what_it_cannot_replay() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("log"), log_of(["http://h.test/cut?".to_owned()], 1)).unwrap();
    assert!(failure(folder.path(), &["demo", "log"]).contains("no cacheable request"));
    assert!(failure(folder.path(), &["demo", "--rows", "mru"]).contains("`mru` is not"));
}

#[test]
fn ctrl_c_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    generate(&folder.path().join("log"), 50_000);
    // A shell's background job inherits an ignored SIGINT, which a command at a terminal does not.
    let mut command = Command::new("env");
    command
        .args(["--default-signal=INT", INKLING, "demo", "log", "--rows", "lru"])
        .current_dir(folder.path())
        .stderr(Stdio::null());
    let mut demo = command.process_group(0).spawn().unwrap();

    let children = || -> Vec<PathBuf> {
        let tasks = fs::read_dir(format!("/proc/{}/task", demo.id())).unwrap().flatten();
        let ids: String = tasks.filter_map(|task| fs::read_to_string(task.path().join("children")).ok()).collect();
        ids.split_whitespace().map(|id| PathBuf::from("/proc").join(id)).collect()
    };
    let mut found = None;
    wait_until("Squid serves requests", || {
        let lab_of = |child: PathBuf| Some((fs::read_link(child.join("cwd")).ok()?, child));
        let is_busy = |lab: &PathBuf| fs::metadata(lab.join("access.log")).is_ok_and(|log| log.len() > 0);
        found = children().into_iter().filter_map(lab_of).find(|(lab, _)| is_busy(lab));
        found.is_some()
    });
    killpg(Pid::from_raw(demo.id() as i32), Signal::SIGINT).unwrap();
    assert!(!demo.wait().unwrap().success());
    let (lab, squid) = found.unwrap();
    wait_until("Squid and its folder are gone", || !lab.exists() && fs::read_link(squid.join("cwd")).is_err());
}

#[test]
fn a_replay_gives_squid_the_logs_own_times() {
    if faketime_library().is_none() {
        return skip("needs faketime");
    }
    let (mut lab, mut trace) = (lab(Setup::default()), Trace::default());
    let hours = |ms: f64| (ms / 3_600_000.0).round() as i64;
    for nth in 0..20 {
        let (url, time_ms, elapsed_ms) =
            (&format!("http://h.test/{nth}"), nth * 36_000_000, nth as u32 % 2 * 3_600_000);
        trace.add(&Request { url, time_ms, elapsed_ms, method: "GET", status: 200, bytes: 10, ..Request::default() });
    }
    Replay::new(None).run(&mut lab, &trace).unwrap();
    let log = lab.read("access.log");
    let number = |line: &str, nth| line.split_whitespace().nth(nth).unwrap().parse::<f64>().unwrap();
    let times = log.lines().map(|line| (hours((number(line, 0) - number(&log, 0)) * 1000.0), hours(number(line, 1))));
    assert_eq!(Vec::from_iter(times), Vec::from_iter((0..20).map(|nth| (nth * 10, nth % 2))));
}
