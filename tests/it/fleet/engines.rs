//! The same SQL on Debian's ClickHouse and on today's.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::Stdio;

use inkling::internals::lab::clickhouse::query;
use serde_json::Value;

use super::{ask, push, python, server};
use crate::site::{LOG, Site};
use crate::support::{self, number};

const HOSTILE_URL: &str = "http://mirror.example/');DROP/**/TABLE/**/requests;--\\'<script>é";

#[test]
fn on_debians_server() {
    exercise(server().address());
}

#[test]
fn on_todays_engine() {
    let (Some(mut python), folder) = (python(), Site::new()) else { return };
    python.args(["-c", include_str!("chdb_server.py")]).arg(folder.folder());
    let mut engine = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let port = BufReader::new(engine.stdout.take().unwrap()).lines().next().expect("chdb did not start").unwrap();
    exercise(format!("127.0.0.1:{port}").parse().unwrap());
    engine.wait().unwrap();
}

fn exercise(server: SocketAddr) {
    let url = |database: &str| format!("http://{server}/{database}");
    one_proxy_reads_as_its_database(server, &url("inkling"));
    the_documented_queries_run(server);
    the_worst_proxy_and_the_parent_are_found(&url("three"));
    a_sample_leaves_the_sums_exact(&url("inkling"));
}

fn one_proxy_reads_as_its_database(server: SocketAddr, url: &str) {
    let site = Site::new();
    support::generate(&site.path(LOG), 12_000);
    let last =
        fs::read_to_string(site.path(LOG)).unwrap().lines().last().unwrap().split(' ').next().unwrap().to_owned();
    for rest in [
        format!("TCP_MISS/200 99999999999 GET {HOSTILE_URL} carol HIER_NONE/- a'b\\"),
        "TCP_MISS/200 1024 GET http://dave:hunter2@mirror.example/a?token=hunter2 carol HIER_NONE/- -".into(),
        "TCP_DENIED/407 1025 GET http://mirror.example/b - HIER_NONE/- text/html".into(),
        "UDP_HIT/000 0 ICP_QUERY http://mirror.example/c - HIER_NONE/- -".into(),
        "NONE_NONE/400 4096 NONE error:invalid-request - HIER_NONE/- text/html".into(),
    ] {
        site.append(&format!("{last} 4294967 192.0.2.99 {rest}\n"));
    }
    site.json(&["ingest", LOG]);
    assert_eq!([push(&site, url, "a"), push(&site, url, "a")], [12_005, 0]);
    query(server, "SYSTEM STOP MERGES").unwrap();
    query(server, "INSERT INTO inkling.requests SELECT * FROM inkling.requests WHERE sequence = 0 LIMIT 3000").unwrap();

    for command in [&["report"][..], &["simulate", "--policy", "lru,learned"]] {
        assert_eq!(ask(url, command), site.json(&[command, &["--config", "/dev/null"]].concat()), "{command:?}");
    }
    let (fleet, own) = (ask(url, &["train"]), site.json(&["train"]));
    assert_eq!(
        [&fleet["version"], &fleet["examples"], &fleet["log_loss"]],
        [&own["version"], &own["examples"], &own["log_loss"]]
    );
    assert_eq!(ask(url, &["train"])["version"], 2);
    assert_eq!(ask(url, &["report"])["urls_by_bytes"][0]["name"], HOSTILE_URL);

    let rows = query(server, "SELECT * FROM inkling.requests WHERE elapsed_ms = 4294967").unwrap();
    assert!(rows.contains("http://mirror.example/a?"), "{rows}");
    let salt = site.number("SELECT client_salt FROM state").unwrap().to_string();
    for private in ["carol", "dave", "hunter2", "192.0.2.99", &salt] {
        assert!(!rows.contains(private), "{private} is in {rows}");
    }
}

fn the_documented_queries_run(server: SocketAddr) {
    let page = include_str!("../../../docs/fleet.md");
    let queries = page.split("```sql\n").skip(1).flat_map(|block| block.split("```").next().unwrap().split(";\n"));
    let selects = queries.filter(|sql| sql.contains("SELECT")).map(|sql| query(server, sql).unwrap());
    assert!(selects.filter(|rows| !rows.is_empty()).count() >= 3);
    let names =
        query(server, "SELECT DISTINCT arrayJoin([table, name]) FROM system.columns WHERE database = 'inkling'");
    let sqlite = include_str!("../../../docs/sql.md");
    for name in names.unwrap().lines().map(|name| format!("`{name}`")) {
        assert!(page.contains(&name) || sqlite.contains(&name), "{name} is undocumented");
    }
}

/// Each proxy is asked twice for the same 300 objects. The clients of `reloading` force a third to be fetched again.
fn the_worst_proxy_and_the_parent_are_found(url: &str) {
    for (offset, name) in ["east", "reloading", "west"].into_iter().enumerate() {
        let site = Site::new();
        let line = |request: usize| {
            let result = match request {
                ..300 => "TCP_MISS",
                ..400 if name == "reloading" => "TCP_CLIENT_REFRESH_MISS",
                _ => "TCP_HIT",
            };
            let (time, object) = (1_600_000_000 + request * 10 + offset, request % 300);
            format!("{time}.000 5 192.0.2.1 {result}/200 1000 GET http://mirror.example/{object} - HIER_NONE/- a/b\n")
        };
        site.append(&(0..600).map(line).collect::<String>());
        site.json(&["ingest", LOG]);
        push(&site, url, name);
    }
    let report = ask(url, &["report", "--parent", "64MB"]);
    let (worst, parent) = (&report["worst"], &report["parent"][0]);
    assert_eq!([&worst["name"], &worst["cause"]["name"]], ["reloading", "reload"]);
    assert_eq!([&report["requests"], &worst["traffic"]["hits"], &worst["others"]["hits"]], [1800, 200, 600]);
    // The first to ask pays for each object, and a reload passes through a parent.
    assert_eq!([&parent["saved_fetches"], &parent["saved_bytes"]], [600, 600_000]);
    assert_eq!(ask(url, &["report", "--proxy", "east,west", "--parent", "64MB"])["parent"][0]["saved_fetches"], 300);
    // Each has a cache of its own.
    let run = &ask(url, &["simulate", "--policy", "lru", "--capacity", "64MB", "--warmup", "0"])[0];
    assert_eq!([&run["requests"], &run["hits"]], [1800, 800]);

    let site = Site::new();
    let text = support::inkling(site.folder(), &["report", "--fleet", url, "--html", "fleet.html"]).stdout;
    let page = fs::read_to_string(site.path("fleet.html")).unwrap();
    assert!(
        String::from_utf8(text).unwrap().starts_with("reloading does worst") && page.contains("A shared parent cache")
    );
    let error = support::failure(site.folder(), &["report", "--fleet", url, "--proxy", "eats"]);
    assert!(error.contains("did you mean `east`?"), "{error}");
}

fn a_sample_leaves_the_sums_exact(url: &str) {
    let (whole, sampled) = (ask(url, &["report"]), ask(url, &["report", "--sample", "7000"]));
    assert!(number(&sampled["sampled_one_in"]) >= 2.0);
    assert!(number(&sampled["what_if"]["simulated_requests"]) < 0.7 * number(&whole["what_if"]["simulated_requests"]));
    for field in
        ["requests", "hit_bytes", "miss_p95_ms", "timeline", "types", "sizes", "hosts_by_bytes", "urls_by_requests"]
    {
        assert!(!whole[field].is_null() && whole[field] == sampled[field], "{field}");
    }
    let best = |report: &Value| report["what_if"]["points"].as_array().unwrap().last().unwrap().clone();
    let [exact, estimate] = [&whole, &sampled].map(|report| number(&best(report)["offline_bound"]["hit_ratio"]));
    assert!((exact - estimate).abs() < number(&best(&sampled)["error"]["hit_ratio"]), "{exact} and {estimate}");
    let last_day = ask(url, &["report", "--days", "1"]);
    assert!((80_000.0..=90_000.0).contains(&(number(&last_day["last_time"]) - number(&last_day["first_time"]))));
    assert_eq!(ask(url, &["train", "--sample", "4000"])["examples"], 3400);
}
