//! The metrics, and the alert rules and the dashboard that are built on them.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use regex_lite::Regex;
use serde_json::{Value, json};

use crate::site::{Site, lines};
use crate::support::skip;

const ALERTS: &str = include_str!("../../squid/monitoring/alerts.yml");
const DASHBOARD: &str = include_str!("../../squid/monitoring/dashboard.json");

fn scrape(site: &Site) -> String {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut daemon = site.daemon(&format!("mode = 'observe'\nmetrics = {port}"));
    site.append(&lines(0..40));
    daemon.catch_up(40).unwrap();
    let (mut stream, mut reply) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply.split_once("\r\n\r\n").unwrap().1.into()
}

#[test]
fn each_metric_is_documented_and_each_that_is_used_exists() {
    let page = scrape(&Site::new());
    assert!(page.contains("\ninkling_requests_total 40\n") && page.contains("{mode=\"observe\"} 1\n"), "{page}");
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(include_str!("../../docs/monitoring.md").contains(&format!("`{name}")), "{name} is undocumented");
    }
    for name in Regex::new(r"inkling_\w+").unwrap().find_iter(&[ALERTS, DASHBOARD].concat()) {
        assert!(page.contains(&format!("# TYPE {} ", name.as_str())), "there is no {}", name.as_str());
    }
}

#[test]
fn promtool_accepts_the_metrics_the_alerts_and_the_dashboards_queries() {
    if Command::new("promtool").arg("--version").output().is_err() {
        return skip("needs promtool, from Debian's prometheus");
    }
    let (site, dashboard) = (Site::new(), serde_json::from_str::<Value>(DASHBOARD).unwrap());
    let targets = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let query =
        |target: &Value| target["expr"].as_str().unwrap().replace("$__rate_interval", "5m").replace("$__range", "7d");
    let rules: Vec<_> =
        targets.enumerate().map(|(n, target)| json!({"record": format!("q{n}"), "expr": query(target)})).collect();
    fs::write(site.path("queries.yml"), json!({"groups": [{"name": "dashboard", "rules": rules}]}).to_string())
        .unwrap();
    fs::write(site.path("alerts.yml"), ALERTS).unwrap();
    fs::write(site.path("metrics"), scrape(&site)).unwrap();
    let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/alerts.yml");
    for arguments in
        [&["check", "metrics"][..], &["check", "rules", "alerts.yml", "queries.yml"], &["test", "rules", cases]]
    {
        let mut promtool = Command::new("promtool");
        promtool.args(arguments).current_dir(site.folder()).stdin(File::open(site.path("metrics")).unwrap());
        let output = promtool.output().unwrap();
        assert!(
            output.status.success(),
            "{arguments:?}: {}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
    }
}
