//! `inkling ingest`, and the files that it makes and refuses.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, chown};

use flate2::write::GzEncoder;
use serde_json::json;

use crate::site::{DB, LOG, Site, lines};
use crate::support::{inkling, shared};

#[test]
fn a_real_trace_gives_its_known_counts_and_a_model_that_beats_the_baseline() {
    let Some(trace) = shared("traces/bu-winter.log.gz") else { return };
    let site = Site::new();
    assert_eq!(site.json(&["ingest", trace.to_str().unwrap()])["requests"], 124_719);
    assert_eq!(site.number("SELECT count(*) FROM requests"), Some(124_719));
    assert_eq!(site.number("SELECT count(*) FROM url_features"), Some(42_648));
    assert_eq!(site.number("SELECT sum(size_bytes) FROM url_features"), Some(955_477_852));

    let trained = site.json(&["train"]);
    assert_eq!(trained["activated"], true);
    assert!(trained["log_loss"].as_f64().unwrap() < trained["baseline"]["log_loss"].as_f64().unwrap(), "{trained}");
}

#[test]
fn odd_lines_are_stored_as_what_they_are() {
    let Some(log) = shared("logs/odd-lines.log") else { return };
    let site = Site::new();
    let expected = json!({"lines": 19, "requests": 17, "cacheable": 9, "malformed": 1, "duplicates": 0});
    assert_eq!(site.json(&["ingest", log.to_str().unwrap()]), expected);
    assert_eq!(site.number("SELECT count(url) FROM request_log"), Some(17));
    assert_eq!(site.number("SELECT clients FROM url_features WHERE requests = 3"), Some(3));
}

#[test]
fn a_log_and_its_compressed_self_count_once() {
    let site = Site::new();
    site.append(&lines(0..500));
    assert_eq!(site.json(&["ingest", LOG])["requests"], 500);

    let mut rotated = GzEncoder::new(File::create(site.path("access.log.1.gz")).unwrap(), Default::default());
    rotated.write_all(lines(0..600).as_bytes()).unwrap();
    rotated.finish().unwrap();
    let again = site.json(&["ingest", LOG, "access.log.1.gz"]);
    assert_eq!((&again["requests"], &again["duplicates"]), (&json!(100), &json!(1000)));
    assert_eq!(site.number("SELECT sum(requests) FROM hosts"), Some(600));
}

#[test]
fn two_at_once_on_a_new_file_count_once() {
    let site = Site::new();
    site.append(&lines(0..20_000));
    let added = std::thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(|| site.json(&["ingest", LOG])))
            .map(|run| run.join().unwrap()["requests"].as_u64())
    });
    assert_eq!(added.into_iter().sum::<Option<u64>>(), Some(20_000));
    site.wait_for_requests(20_000);
}

#[test]
fn the_database_is_private_and_holds_no_address_name_or_password() {
    let site = Site::new();
    site.append(&lines(0..2).replace("http://", "http://dave:hunter2@").replacen("GET", "POST", 1));
    // As root, stand in for a cron job on the daemon's folder.
    let owner = chown(site.folder(), Some(4242), None).map_or(nix::unistd::geteuid().as_raw(), |()| 4242);
    site.json(&["ingest", LOG]);

    let file = fs::metadata(site.path(DB)).unwrap();
    assert_eq!((file.mode() & 0o777, file.uid()), (0o600, owner));
    assert_eq!(fs::read_dir(site.folder()).unwrap().count(), 2, "files were left behind");
    let stored = String::from_utf8_lossy(&fs::read(site.path(DB)).unwrap()).into_owned();
    assert!(stored.contains("http://example.com/0") && stored.contains("http://example.com/1"));
    for secret in ["192.0.2.99", "carol", "dave", "hunter2"] {
        assert!(!stored.contains(secret), "{secret}");
    }
    let wal: String = site.connect().unwrap().query_row("PRAGMA journal_mode", [], |row| row.get(0)).unwrap();
    assert_eq!(wal, "wal");
}

#[test]
fn a_file_that_is_not_ours_is_refused_untouched() {
    let site = Site::ingested(10);
    let refuses = |complaint: &str| {
        let before = fs::read(site.path(DB)).unwrap();
        let run = ["run", "--log", LOG, "--socket", "inkling.sock"];
        let commands = [&["ingest", LOG][..], &["train"], &["model", "list"], &run];
        // The daemon waits for a damaged database to be mended.
        for command in commands.iter().filter(|command| command[0] != "run" || complaint != "corrupt") {
            let said = site.failure(command);
            assert!(said.contains(complaint), "{command:?}: {said}");
        }
        assert!(fs::read(site.path(DB)).unwrap() == before && !site.path("inkling.db-wal").exists());
    };
    site.connect().unwrap().execute_batch("PRAGMA user_version = 99").unwrap();
    refuses("newer version");

    fs::write(site.path(DB), "").unwrap();
    site.connect().unwrap().execute_batch("CREATE TABLE recipes (name)").unwrap();
    refuses("not an Inkling database");

    fs::copy(site.path(LOG), site.path(DB)).unwrap();
    refuses("corrupt");
}

#[test]
fn a_command_that_cannot_start_makes_no_database() {
    let site = Site::new();
    fs::write(site.path("notes.txt"), "Buy milk.\nPhone home.\n").unwrap();
    for command in [&["ingest", "notes.txt"][..], &["ingest", "absent.log"], &["train"], &["model", "list"]] {
        assert!(!inkling(site.folder(), &[command, &["--db", DB]].concat()).status.success());
        assert!(!site.path(DB).exists(), "{command:?}");
    }
}
