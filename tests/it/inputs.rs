//! Logs in formats that nobody named, and in folders and archives.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{failure, inkling, json, number};

/// Each request's second, milliseconds taken, result, status, bytes, method and URL.
const REQUESTS: [&str; 7] = [
    "10 140 TCP_MISS 200 8000 GET http://a.test/x,y;z|1.js",
    "11 1 TCP_MEM_HIT 200 8010 GET http://a.test/x,y;z|1.js",
    "12 140 TCP_MISS 200 300 GET http://b.test/small?a=b",
    "13 2 TCP_HIT 200 31000 GET http://b.test/large.png",
    "14 9000 TCP_TUNNEL 200 6000 CONNECT c.test:443",
    "15 0 TCP_DENIED 403 3990 GET http://d.test/",
    "16 610 TCP_MISS 404 700 GET http://b.test/none",
];
const NATIVE: &str =
    "17000000$S.123 $ms 192.0.2.1 $result/$status $bytes $method $url - HIER_DIRECT/192.0.2.9 text/css";

fn log(format: &str) -> String {
    let line = |request: &str| {
        let fields =
            ["$S", "$ms", "$result", "$status", "$bytes", "$method", "$url"].into_iter().zip(request.split(' '));
        fields.fold(format.to_owned(), |line, (name, value)| line.replace(name, value)) + "\n"
    };
    REQUESTS.map(line).concat()
}

fn figures(report: &Value) -> (Vec<f64>, Value) {
    let names = ["requests", "bytes", "hits", "malformed", "miss_median_ms"];
    (names.map(|name| number(&report[name])).into(), report["urls_by_bytes"].clone())
}

fn saved(text: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("log"), text).unwrap();
    folder
}

fn read(text: &str) -> Value {
    json(saved(text).path(), &["report", "log"])
}

#[test]
fn fields_are_found_in_any_order_and_between_any_separators() {
    let web = "192.0.2.1 - - [14/Nov/2023:22:13:$S +0000] \"$method $url HTTP/1.1\" $status $bytes";
    let columns = [
        "$method",
        "$url",
        "HIER_DIRECT",
        "$bytes",
        "2023-11-14T22:13:$SZ",
        "$status",
        "192.0.2.1",
        "51234",
        "$result",
        "$ms",
    ];
    let formats = [
        format!("{web} \"-\" \"Agent/1 (X; 2)\" $ms $result:HIER_DIRECT"),
        format!("{web} $result:HIER_DIRECT $ms \"-\" \"Agent/1 (X; 2)\""),
        format!("{web} $ms $result"),
        NATIVE.replace("$bytes", "$bytes 412"),
        "2023-11-14 22:13:$S +0000 proxy1 192.0.2.1 \"$method $url HTTP/1.1\" $result/$status $ms $bytes \"Agent 1\"".into(),
        "ts=17000000$S.5 took=$ms referer=\"http://e.test/\" verb=$method uri=\"$url\" bytes_in=200 status=$status \
         cache=$result bytes=99999 bytes_out=$bytes ua=\"Agent 1\"".into(),
        r#"{"when":"2023-11-14T22:13:$S+0000","request":{"bytes":200,"method":"$method","url":"$url","agent":"a \"b\" c"},
            "response":{"bytes": $bytes,"statusCode":$status,"durationMs":"$ms"},"cache":"$result"}"#.replace('\n', ""),
    ];
    let expected = figures(&read(&log(NATIVE)));
    assert_eq!(expected.0, [7.0, 58_000.0, 2.0, 0.0, 140.0]);
    for format in formats.into_iter().chain([" ", "\t", ",", ";", "|", " | "].map(|separator| columns.join(separator)))
    {
        assert_eq!(figures(&read(&log(&format))), expected, "{format}");
    }
}

#[test]
fn what_cannot_be_told_is_an_error_and_no_verdict() {
    let two_sizes = log("17000000$S.123 $method $url $result $status - $bytes $bytes");
    let mostly_unread = log(NATIVE) + &log(&NATIVE.replace("$bytes", "?")).repeat(3);
    for text in [two_sizes, mostly_unread] {
        assert!(failure(saved(&text).path(), &["report", "log"]).contains("--logformat"), "{text}");
    }
}

#[test]
fn a_request_that_two_access_log_lines_wrote_counts_once() {
    let (native, other) = (log(NATIVE), log(&NATIVE.replace("17000000$S.123", "14/Nov/2023:22:13:$S +0000")));
    let other =
        (10..17).fold(other, |text, second| text.replace(&format!(":{second} +"), &format!(":{} +", second + 20)));
    let in_turns: String = native.lines().zip(other.lines()).map(|(one, other)| format!("{one}\n{other}\n")).collect();
    for text in [in_turns, format!("{native}{other}")] {
        let report = read(&text);
        assert_eq!((figures(&report), number(&report["logged_twice"])), (figures(&read(&native)), 7.0));
    }
    // Equal lines are equal requests, unless squid.conf says otherwise.
    let folder = saved(&native.repeat(2));
    fs::write(folder.path().join("conf"), "access_log daemon:/logs/log\naccess_log stdio:/logs/log squid").unwrap();
    let counts =
        [2, 4].map(|words| json(folder.path(), &["report", "log", "--squid-conf", "conf"][..words])["requests"].take());
    assert_eq!(counts, [14, 7]);
}

#[test]
fn folders_and_archives_give_all_their_logs_and_pass_over_the_rest() {
    let (folder, whole) = (TempDir::new().unwrap(), log(NATIVE));
    let (older, newer) = whole.split_at(whole.match_indices('\n').nth(2).unwrap().0 + 1);
    fs::create_dir_all(folder.path().join("logs/old")).unwrap();
    let files =
        [("access.log", newer), ("old/access.log.1", older), ("cache.log", "2023/11/14 22:13:20 kid1| Starting\n")];
    let mut zip = zip::ZipWriter::new(File::create(folder.path().join("logs.zip")).unwrap());
    for (name, text) in files {
        fs::write(folder.path().join("logs").join(name), text).unwrap();
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap();
    let pack = "gzip logs/old/*; tar cf logs.tar logs; tar czf logs.tgz logs; tar cf none.tar logs/cache.log; head -c 250 logs.tgz > cut.tgz";
    assert!(Command::new("sh").args(["-ec", pack]).current_dir(folder.path()).status().unwrap().success());
    for bundle in ["logs", "logs.tar", "logs.tgz", "logs.zip"] {
        assert_eq!(figures(&json(folder.path(), &["report", bundle])), figures(&read(&whole)), "{bundle}");
        assert!(String::from_utf8(inkling(folder.path(), &["report", bundle]).stderr).unwrap().contains("cache.log"));
    }
    assert!(failure(folder.path(), &["report", "none.tar"]).contains("no access log"));
    assert!(failure(folder.path(), &["report", "cut.tgz"]).contains("cannot read cut.tgz"));
}
