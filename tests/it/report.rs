//! `inkling report`, on logs whose right answers are known, and in a real browser.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{failure, generate, inkling, json, number, skip};

/// A log that is written a request at a time, a second apart.
#[derive(Default)]
pub struct Log {
    text: String,
    seconds: u64,
}

impl Log {
    pub fn add(&mut self, outcome: &str, bytes: u64, request: &str) {
        self.seconds += 1;
        let (time, elapsed) =
            (1_600_000_000 + self.seconds, if outcome.contains("HIT") || outcome.contains("DENIED") { 2 } else { 30 });
        writeln!(self.text, "{time}.000 {elapsed} 10.7.7.7 {outcome} {bytes} {request} carol HIER_NONE/- image/png")
            .unwrap();
    }

    pub fn get(&mut self, result: &str, bytes: u64, url: &str) {
        self.add(&format!("TCP_{result}/200"), bytes, &format!("GET {url}"));
    }

    pub fn save(&self) -> TempDir {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("log"), &self.text).unwrap();
        folder
    }
}

fn generated(lines: u64) -> TempDir {
    let folder = TempDir::new().unwrap();
    generate(&folder.path().join("log"), lines);
    folder
}

pub fn find<'a>(list: &'a Value, field: &str, wanted: impl Into<Value>) -> &'a Value {
    let wanted = wanted.into();
    list.as_array()
        .unwrap()
        .iter()
        .find(|item| item[field] == wanted)
        .unwrap_or_else(|| panic!("no {wanted} in {list}"))
}

#[test]
fn counts_what_happened_and_names_nobody() {
    let mut log = Log::default();
    log.get("MISS", 1000, "http://a.test/x");
    log.get("MEM_HIT", 1000, "http://a.test/x");
    log.get("MISS", 5000, "http://u:s3cret@b.test/y?");
    log.add("TCP_TUNNEL/200", 3000, "CONNECT c.test:443");
    let folder = log.save();
    let report = json(folder.path(), &["report", "log", "--html", "page.html"]);
    let totals = ["requests", "cacheable", "bytes", "hit_ratio", "byte_hit_ratio", "hit_median_ms", "miss_median_ms"];
    assert_eq!(totals.map(|name| number(&report[name])), [4.0, 2.0, 10_000.0, 0.25, 0.1, 2.0, 30.0]);
    assert_eq!(find(&report["reach"], "name", "tunnel")["bytes"], 3000);
    assert_eq!(find(&report["sizes"], "name", "up to 1 KB")["requests"], 2);
    assert_eq!([&report["hosts_by_requests"][0]["name"], &report["hosts_by_bytes"][0]["name"]], ["a.test", "b.test"]);

    let text = String::from_utf8(inkling(folder.path(), &["report", "log"]).stdout).unwrap();
    assert!(text.starts_with("This log is too short") && text.contains("TCP_MEM_HIT"), "{text}");
    for output in [report.to_string(), text, fs::read_to_string(folder.path().join("page.html")).unwrap()] {
        assert!(["10.7.7.7", "carol", "s3cret", "NaN"].iter().all(|private| !output.contains(private)));
    }
    assert!(failure(folder.path(), &["report", "--html", "log", "log"]).contains("would overwrite"));
}

#[test]
fn says_first_where_inkling_would_not_help() {
    let (mut tunnels, mut unique) = (Log::default(), Log::default());
    for index in 0..3000 {
        tunnels.add("TCP_TUNNEL/200", 9000, "CONNECT c.test:443");
        unique.get("MISS", 9000, &format!("http://a.test/{index}"));
    }
    tunnels.get("MISS", 100, "http://a.test/");
    for (log, why) in [(tunnels, "HTTPS tunnels"), (unique, "Even a perfect cache"), (Log::default(), "no requests")] {
        let folder = log.save();
        let text = String::from_utf8(inkling(folder.path(), &["report", "log"]).stdout).unwrap();
        assert!(text.lines().take(3).collect::<Vec<_>>().join(" ").contains(why), "{text}");
        let report = json(folder.path(), &["report", "log", "--html", "page.html"]);
        assert!(report["verdict"]["inkling_helps"] == false && report["advice"] == Value::Array(Vec::new()));
    }
}

#[test]
fn advises_on_what_never_hits_and_promises_no_hits_on_it() {
    let mut log = Log::default();
    for round in 0..1000 {
        log.get(if round < 10 { "MISS" } else { "HIT" }, 2000, &format!("http://good.test/{}", round % 10));
        log.get("MISS", 100_000, &format!("http://stubborn.test/{}", round % 10));
        log.get("MISS", 2000, &format!("http://good.test/once/{round}"));
    }
    for mirror in 0..20 {
        log.get("MISS", 30 << 20, "http://good.test/image.iso");
        log.get("MISS", 3_000_000 + mirror, &format!("http://m{mirror}.test/pub{mirror}/pool/tool_1.2.deb"));
    }
    let report = json(log.save().path(), &["report", "log"]);
    let advice = report["advice"].as_array().unwrap();
    let topics: Vec<_> = advice.iter().map(|advice| advice["topic"].as_str().unwrap()).collect();
    assert_eq!(topics, ["maximum_object_size", "never_hit", "mirrors"]);
    let stakes: Vec<_> = advice.iter().map(|advice| advice["bytes_at_stake"].as_u64().unwrap()).collect();
    assert_eq!(stakes, [19 * (30 << 20), 990 * 100_000, 19 * 3_000_010]);
    for (advice, line) in [(&advice[0], "maximum_object_size 32 MB"), (&advice[2], r"m0\\.test/pub0/(\\S*\\.deb)")] {
        assert!(advice["squid_conf"].to_string().contains(line), "{advice}");
    }
    assert_eq!(advice[1]["squid_conf"], serde_json::json!([]), "a lifetime for a whole host can leak a user's page");
    assert!(advice[1]["evidence"].to_string().contains("stubborn.test"));
    assert!(advice[2]["caution"].as_str().unwrap().contains("HTTP's caching rules"));
    // Two thirds of the requests are repeats, but only one third can hit.
    let largest = report["what_if"]["points"].as_array().unwrap().last().unwrap();
    assert!((number(&largest["offline_bound"]["hit_ratio"]) - 0.33).abs() < 0.01, "{largest}");
}

#[test]
fn curves_are_the_simulators_and_the_database_gives_the_same() {
    let folder = generated(12_000);
    // As from a proxy without a cache, whose misses say nothing of what could hit.
    let text = fs::read_to_string(folder.path().join("log")).unwrap();
    fs::write(folder.path().join("log"), text.replace("TCP_HIT", "TCP_MISS")).unwrap();
    let report = json(folder.path(), &["report", "log", "--capacity", "4MB"]);
    let point = find(&report["what_if"]["points"], "capacity_bytes", 4 << 20);
    let simulated =
        json(folder.path(), &["simulate", "log", "--capacity", "4MB", "--policy", "lru,gdsf,lfuda,learned"]);
    for row in simulated.as_array().unwrap() {
        for ratio in ["hit_ratio", "byte_hit_ratio"] {
            let reported = number(&find(&point["policies"], "policy", row["policy"].clone())[ratio]);
            assert!(
                (reported - number(&row[ratio])).abs() < 1e-3 && reported <= number(&point["offline_bound"][ratio]),
                "{row}"
            );
        }
    }
    assert!(report["verdict"]["inkling_helps"] == true && number(&report["model"]["quality"]["auc"]) > 0.6);
    assert!(find(&report["advice"], "topic", "cache_size")["squid_conf"].to_string().contains("cache_dir"));

    json(folder.path(), &["ingest", "--db", "db", "log"]);
    let stored = json(folder.path(), &["report", "--db", "db", "--capacity", "4MB"]);
    for field in ["requests", "bytes", "timeline", "reach", "hosts_by_bytes", "urls_by_requests"] {
        assert_eq!(stored[field], report[field], "{field}");
    }
    assert_eq!(stored["what_if"]["points"][0]["policies"][0], report["what_if"]["points"][0]["policies"][0]);
}

#[test]
fn a_sample_is_within_its_stated_error() {
    let folder = generated(200_000);
    let report = json(folder.path(), &["report", "log", "--capacity", "64MB"]);
    let point = find(&report["what_if"]["points"], "capacity_bytes", 64 << 20);
    let whole = json(folder.path(), &["simulate", "log", "--capacity", "64MB", "--policy", "lru"]);
    assert!(number(&report["what_if"]["sampled_one_in"]) > 1.0);
    for ratio in ["hit_ratio", "byte_hit_ratio"] {
        let (sampled, margin) = (number(&point["policies"][0][ratio]), number(&point["error"][ratio]));
        assert!((sampled - number(&whole[0][ratio])).abs() <= margin && margin < 0.1, "{point} {whole}");
    }
}

/// Opens `page` in headless Chromium. Gives the document as it ends up, and the browser's log.
fn browse(folder: &Path, page: &str) -> Option<(String, String)> {
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                 --disable-component-update --disable-sync --enable-logging=stderr --allow-file-access-from-files --dump-dom";
    let output = ["chromium", "chromium-browser", "google-chrome"].into_iter().find_map(|browser| {
        let mut command = Command::new(browser);
        command.args(flags.split(' ')).args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        // No name resolves, so neither the page nor the browser itself can reach anything.
        command
            .arg("--host-resolver-rules=MAP * ~NOTFOUND")
            .arg(format!("--user-data-dir={}/profile", folder.display()));
        command.arg(format!("file://{}/{page}", folder.display())).output().ok()
    })?;
    Some((String::from_utf8_lossy(&output.stdout).into(), String::from_utf8_lossy(&output.stderr).into()))
}

/// Looks at the report in a frame as wide as a phone, and prints what it finds.
const PROBE: &str = r#"<pre></pre><iframe src="page.html" width="360" onload="
    const page = contentDocument, all = selector => [...page.querySelectorAll(selector)];
    const isDrawn = chart => [...chart.querySelectorAll('path')].every(path => path.getBoundingClientRect().width > 100);
    document.querySelector('pre').textContent = JSON.stringify({
        charts: all('figure').filter(chart => chart.querySelector('path') && isDrawn(chart)).length,
        causes: all('.breakdown li').filter(row => row.querySelector('.track span').offsetWidth > 0 && row.querySelector('p').innerText).length,
        longest: all('.track').filter(track => track.offsetWidth > 100 && track.firstChild.offsetWidth == track.offsetWidth).length,
        foreign: all('script, img, a, iframe, [onerror], [onload], [src]').length,
        texts: ['<script>&amp;lt', '<img/src=//path', '<img/src=//type'].filter(text => page.body.textContent.includes(text)).length,
        requests: contentWindow.performance.getEntriesByType('resource').length,
        overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    });
    console.log('probed');
"></iframe>"#;

#[test]
fn the_page_draws_in_a_browser_and_markup_stays_text() {
    let folder = generated(3000);
    let markup = |place: &str| format!("\"'></th><img/src=//{place}/onerror=alert(1)><script>alert(1)</script>");
    let (path, media_type) = (markup("path") + &"x".repeat(200), markup("type"));
    let hostile =
        format!("1736200000.000 5 pc TCP_MISS/200 900000 GET http://<script>&lt/{path} - HIER_NONE/- {media_type}\n");
    let log = fs::read_to_string(folder.path().join("log")).unwrap() + &hostile.repeat(200);
    fs::write(folder.path().join("log"), log).unwrap();
    let causes =
        json(folder.path(), &["report", "log", "--html", "page.html"])["miss_causes"].as_array().unwrap().len();
    assert!(causes > 3);
    fs::write(folder.path().join("probe.html"), PROBE).unwrap();

    let Some((document, console)) = browse(folder.path(), "probe.html") else { return skip("needs Chromium") };
    let found = document.split_once("<pre>").and_then(|(_, rest)| rest.split_once("</pre>")).expect(&console).0;
    assert_eq!(
        found,
        format!(r#"{{"charts":6,"causes":{causes},"longest":1,"foreign":0,"texts":3,"requests":0,"overflow":0}}"#)
    );
    // A blocked request or a bad attribute would be on the console, beside the probe's own line.
    let messages: Vec<_> = console.lines().filter(|line| line.contains("CONSOLE")).collect();
    assert!(matches!(messages[..], [only] if only.contains("probed")), "{messages:?}");
}
