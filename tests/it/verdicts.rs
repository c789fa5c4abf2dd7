//! Logs and configurations on which a report could mislead, or give advice that cannot work.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use serde_json::Value;

use crate::report::{Log, find};
use crate::support::{INKLING, inkling, json, number, skip};
use crate::traffic::visits;

fn report(log: &Log, conf: Option<&str>) -> Value {
    let folder = log.save();
    fs::write(folder.path().join("conf"), conf.unwrap_or_default()).unwrap();
    json(folder.path(), &["report", "log", "--squid-conf", "conf"][..if conf.is_some() { 4 } else { 2 }])
}

fn topics(report: &Value) -> Vec<&str> {
    report["advice"].as_array().unwrap().iter().map(|advice| advice["topic"].as_str().unwrap()).collect()
}

/// As a Squid would log it that never evicts, or one that never stores.
fn usual(stores: bool) -> Log {
    let (mut log, mut seen) = (Log::default(), std::collections::HashSet::new());
    for (url, reply) in visits().take(5000) {
        log.get(if !seen.insert(url.clone()) && stores { "HIT" } else { "MISS" }, reply.size, &url);
    }
    log
}

#[test]
fn no_plain_yes_rests_on_a_guess_or_on_a_simulation_that_does_not_fit() {
    let small = "cache_dir aufs /cache 3 16 256";
    let verdicts = [(true, None), (false, None), (true, Some(small)), (false, Some(small))];
    let answers = verdicts.map(|(stores, conf)| report(&usual(stores), conf)["verdict"].take());
    assert_eq!(answers.each_ref().map(|verdict| &verdict["answer"]), ["no", "maybe", "maybe", "yes"]);
    for (verdict, why) in answers[1..].iter().zip(["is a guess", "far from the simulated", "could not be checked"]) {
        assert!(verdict["reason"].as_str().unwrap().contains(why), "{verdict}");
    }
}

#[test]
fn a_cache_that_is_switched_off_is_said_to_be() {
    for line in ["cache deny all", "store_miss deny all", "cache_mem 0"] {
        let report = report(&usual(false), Some(line));
        assert!(report["verdict"]["answer"] == "no" && report["verdict"]["reason"].as_str().unwrap().contains(line));
        assert!(topics(&report).is_empty() && report["miss_causes"].to_string().contains("forbidden_by_squid_conf"));
    }
}

#[test]
fn a_short_log_gets_no_curves() {
    let mut log = Log::default();
    (0..30).for_each(|n| log.get("HIT", 90_000, &format!("http://a.test/{n}")));
    assert!(report(&log, None)["what_if"].is_null());
}

#[test]
fn challenges_and_denials_are_neither_misses_nor_traffic() {
    let mut log = Log::default();
    for (n, result) in ["MISS", "MISS", "MISS", "HIT"].into_iter().enumerate() {
        ["TCP_DENIED/407", "TCP_DENIED/407", "TCP_DENIED/403"]
            .iter()
            .for_each(|denial| log.add(denial, 4000, "GET http://a.test/"));
        log.get(result, 1000, &format!("http://a.test/{n}"));
    }
    let report = report(&log, None);
    let fields = ["requests", "challenges", "denials", "served", "hit_ratio", "byte_hit_ratio", "miss_median_ms"];
    assert_eq!(fields.map(|name| number(&report[name])), [16.0, 8.0, 4.0, 4.0, 0.25, 0.25, 30.0]);
    assert_eq!(report["miss_causes"].as_array().unwrap().len(), 1);
}

#[test]
fn advice_keeps_the_administrators_stores_and_helpers() {
    let rock = report(&usual(false), Some("workers 4\ncache_mem 0\ncache_dir rock /srv/rock 4 slot-size=4096"));
    assert_eq!([&rock["what_if"]["mode"], &rock["what_if"]["policy"]], ["admit", "random"]);
    let lines = find(&rock["advice"], "topic", "cache_size")["squid_conf"].to_string();
    assert!(
        lines.contains("cache_dir rock /srv/rock ")
            && lines.contains("slot-size")
            && !topics(&rock).contains(&"policy")
    );

    let each = report(&usual(false), Some("workers 2\ncache_mem 0\ncache_dir aufs /srv/${process_number} 1 16 256"));
    let lines = find(&each["advice"], "topic", "cache_size")["squid_conf"].to_string();
    assert_eq!(lines.matches("cache_dir aufs /srv/${process_number} ").count(), 1, "{lines}");

    let mut log = Log::default();
    (0..3).for_each(|n| log.get("MISS", 300_000, &format!("http://m{n}.test/debian/pool/tool.deb")));
    let lines = report(&log, Some("store_id_program /opt/ours"))["advice"][0]["squid_conf"].to_string();
    assert!(lines.contains("/opt/ours") && !lines.contains("store_id_program"), "{lines}");
}

#[test]
fn what_only_looks_alike_or_keeps_changing_gets_no_advice() {
    let mut log = usual(true);
    for n in 0..300 {
        log.get("MISS", 900_000, &format!("http://tv{}.test/live/720p/{}.ts", n % 2, n / 2));
        log.get("REFRESH_MODIFIED", 90_000, "http://social.test/inbox");
        log.get("MISS", 90_000 + n * 500, "http://repo.test/tool-1.0-SNAPSHOT.jar");
    }
    ["a", "b"].iter().for_each(|host| log.get("MISS", 90_000_000, &format!("http://{host}.test/{host}/setup.exe")));
    assert_eq!(topics(&report(&log, None)), [""; 0]);
}

#[test]
fn ranges_gain_nothing_from_room_alone() {
    let mut log = Log::default();
    (0..2400).for_each(|n| log.add("TCP_MISS/206", 1 << 20, &format!("GET http://dl.test/{}.cab", n / 100)));
    let report = report(&log, None);
    assert_eq!((topics(&report), number(&report["advice"][0]["bytes_at_stake"])), (vec!["range_offset_limit"], 0.0));
    assert!(
        report["advice"][0]["caution"].as_str().unwrap().contains("cost")
            && report["miss_causes"][0]["name"] == "range"
    );
}

#[test]
fn the_settings_are_named_and_a_missing_include_only_warns() {
    let folder = usual(true).save();
    fs::write(folder.path().join("our.conf"), "cache_dir ufs /cache 9 16 256\ninclude /not/copied.conf").unwrap();
    let output = inkling(folder.path(), &["report", "log", "--squid-conf", "our.conf", "--objective", "bytes"]);
    let [text, warnings] = [output.stdout, output.stderr].map(|said| String::from_utf8(said).unwrap());
    assert!(
        text.contains("objective bytes; our.conf") && warnings.matches("/not/copied.conf").count() == 1,
        "{text}{warnings}"
    );
    assert!(["WHY REQUESTS MISSED", "WHAT TO DO", "WHAT COULD BE"].map(|title| text.find(title).unwrap()).is_sorted());
}

#[test]
fn the_machines_squid_conf_is_read_for_its_own_logs_alone() {
    let folder = usual(true).save();
    let (path, shown) = (|name: &str| folder.path().join(name), folder.path().display());
    fs::write(path("squid.conf"), format!("access_log {shown}/log\ncache_dir ufs /cache 9 16 256")).unwrap();
    let make = format!(
        "printf '#!/bin/sh\\necho --sysconfdir={shown}\\n' > squid; chmod +x squid; cp log log.1; cp log other"
    );
    assert!(Command::new("sh").args(["-ec", &make]).current_dir(folder.path()).status().unwrap().success());
    let conf_for = |log: &str| {
        let output =
            Command::new(INKLING).args(["report", "--json"]).arg(path(log)).env("PATH", folder.path()).output();
        serde_json::from_slice::<Value>(&output.unwrap().stdout).unwrap()["settings"]["squid_conf"].is_string()
    };
    assert_eq!(["log", "log.1", "other"].map(conf_for), [true, true, false]);
}

#[test]
fn a_page_written_under_sudo_belongs_to_the_user_who_asked() {
    if !nix::unistd::geteuid().is_root() {
        return skip("needs root");
    }
    let (folder, mut command) = (Log::default().save(), Command::new(INKLING));
    command.args(["report", "log", "--html", "page.html"]).envs([("SUDO_UID", "4321"), ("SUDO_GID", "4322")]);
    assert!(command.current_dir(folder.path()).output().unwrap().status.success());
    let page = fs::metadata(folder.path().join("page.html")).unwrap();
    assert_eq!([page.uid(), page.gid()], [4321, 4322]);
}
