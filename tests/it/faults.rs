//! Trouble with the database: one message, the daemon answers on, nothing is lost, and work resumes.

use std::fs::{self, Permissions};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::process::Command;

use inkling::internals::lab::Daemon;

use crate::site::{DB, LOG, Site, line, lines};
use crate::support::{INKLING, wait_until};

const DAY_MS: i64 = 86_400_000;

fn recording() -> (Site, Daemon) {
    let site = Site::new();
    site.append(&lines(0..100));
    let daemon = site.daemon("");
    site.wait_for_requests(100);
    (site, daemon)
}

/// Adds 200 lines to the first 100, and sees the daemon complain and yet learn from them.
fn stall(site: &Site, daemon: &mut Daemon, complaint: &str) {
    site.append(&lines(100..200));
    wait_until(complaint, || daemon.output().contains(complaint));
    site.append(&lines(200..300));
    daemon.wait_until("the status shows the fault", |status| status.to_string().contains(complaint)).unwrap();
    daemon.wait_until("the engine reads on", |status| status["log"]["requests"].as_u64() >= Some(200)).unwrap();
}

fn resumes(site: &Site, daemon: &Daemon, complaint: &str, requests: i64) {
    site.wait_for_requests(requests);
    wait_until("the daemon says so", || daemon.output().contains("recording has resumed"));
    assert_eq!(daemon.output().matches(complaint).count(), 1, "{}", daemon.output());
    site.assert_intact();
}

#[test]
fn a_locked_database() {
    let (site, mut daemon) = recording();
    let admin = site.connect().unwrap();
    admin.execute_batch("BEGIN EXCLUSIVE").unwrap();
    stall(&site, &mut daemon, "is locked");
    drop(admin);
    resumes(&site, &daemon, "is locked", 300);
}

#[test]
fn a_full_disk() {
    let (site, mut daemon) = recording();
    let process = daemon.id().to_string();
    let limit_files = |size: &str| {
        assert!(
            Command::new("prlimit").args(["--pid", &process, &format!("--fsize={size}:")]).status().unwrap().success()
        );
    };
    limit_files("8192");
    stall(&site, &mut daemon, "full");
    limit_files("unlimited");
    resumes(&site, &daemon, "full", 300);
}

#[test]
fn a_read_only_database() {
    let site = Site::new();
    site.append(&lines(0..100));
    site.json(&["ingest", LOG]);
    let chmod = |name, mode| fs::set_permissions(site.path(name), Permissions::from_mode(mode)).unwrap();
    chmod(DB, 0o400);
    let obey_permissions = if nix::unistd::geteuid().is_root() { "setpriv --bounding-set -dac_override" } else { "" };
    // Written by another process: a file that this one has open for writing could not be run by a parallel test's fork.
    let script = format!("#!/bin/sh\nexec {obey_permissions} '{INKLING}' \"$@\"\n");
    Command::new("sh").args(["-c", "printf %s \"$0\" > wrapper", &script]).current_dir(site.folder()).status().unwrap();
    chmod("wrapper", 0o700);

    let mut daemon = site.daemon_from(&site.path("wrapper"), "");
    stall(&site, &mut daemon, "read-only");
    chmod(DB, 0o600);
    resumes(&site, &daemon, "read-only", 300);
}

#[test]
fn a_corrupt_database_is_left_alone_until_it_is_moved_aside() {
    let site = Site::new();
    site.append(&lines(0..100));
    site.json(&["ingest", LOG]);
    let file = fs::File::options().write(true).open(site.path(DB)).unwrap();
    file.write_all_at(&vec![0xa5; file.metadata().unwrap().len() as usize - 8192], 8192).unwrap();
    let damaged = fs::read(site.path(DB)).unwrap();

    let mut daemon = site.daemon("");
    stall(&site, &mut daemon, "is corrupt");
    fs::rename(site.path(DB), site.path("damaged.db")).unwrap();
    resumes(&site, &daemon, "is corrupt", 300);
    assert!(fs::read(site.path("damaged.db")).unwrap() == damaged);
}

#[test]
fn a_database_that_is_deleted_is_made_again() {
    let (site, _daemon) = recording();
    fs::remove_file(site.path(DB)).unwrap();
    site.append(&lines(100..300));
    site.wait_for_requests(300);
    site.assert_intact();
}

#[test]
fn a_long_query_cannot_grow_the_wal_without_bound() {
    let site = Site::new();
    site.append(&lines(0..100));
    let daemon = site.daemon("max_db_size = '16MB'");
    site.wait_for_requests(100);
    let admin = site.connect().unwrap();
    admin.execute_batch("BEGIN").unwrap();
    admin.query_row("SELECT count(*) FROM requests", [], |_| Ok(())).unwrap();

    site.append(&lines(100..40_000));
    wait_until("the daemon complains", || daemon.output().contains("long query"));
    assert!(fs::metadata(site.path("inkling.db-wal")).unwrap().len() < 6 << 20);
    drop(admin);
    resumes(&site, &daemon, "long query", 40_000);
}

#[test]
fn a_corrupt_model_does_not_stop_the_daemon() {
    let site = Site::ingested(6000);
    site.json(&["train"]);
    site.connect().unwrap().execute("UPDATE models SET json = substr(json, 1, 50)", []).unwrap();
    let daemon = site.daemon("");
    wait_until("the daemon complains", || daemon.output().contains("model 1 is corrupt"));
    site.append(&line(1_736_726_400_000, 0));
    site.wait_for_requests(6001);
    assert_eq!(daemon.output().matches("corrupt").count(), 1, "{}", daemon.output());
}

#[test]
fn a_second_daemon_is_refused_and_the_first_goes_on() {
    let (site, daemon) = recording();
    let said = site.failure(&["run", "--log", LOG, "--socket", "other.sock"]);
    assert!(said.contains(&format!("(process {}) is already running", daemon.id())), "{said}");
    site.append(&lines(100..200));
    site.wait_for_requests(200);
    for name in [DB, "inkling.db-wal", "inkling.db-shm", "inkling.db.lock"] {
        assert_eq!(fs::metadata(site.path(name)).unwrap().mode() & 0o777, 0o600, "{name}");
    }
}

#[test]
fn a_clock_that_steps_ahead_expires_nothing() {
    let (site, daemon) = recording();
    let next_year = chrono::Utc::now().timestamp_millis() + 365 * DAY_MS;
    site.append(&[line(next_year, 0), line(next_year + 1, 1), lines(100..200)].concat());
    site.wait_for_requests(202);
    site.append(&lines(200..300));
    site.wait_for_requests(302);
    assert_eq!(daemon.output().matches("stepped").count(), 1, "{}", daemon.output());
}

#[test]
fn the_daemon_applies_retention_and_ingest_does_not() {
    let site = Site::new();
    site.append(&(0..100).map(|day| line(1_577_836_800_000 + day * DAY_MS, day)).collect::<String>());
    site.json(&["ingest", LOG]);
    site.wait_for_requests(100);
    let _daemon = site.daemon("");
    let left = "SELECT (SELECT count(*) FROM requests) = 31 AND (SELECT count(*) FROM url_features) = 31
                       AND EXISTS (SELECT * FROM log_checkpoints)";
    wait_until("only thirty days are left", || site.number(left) == Some(1));
    assert_eq!(site.number("SELECT sum(requests) FROM hourly_totals"), Some(100));
}

#[test]
fn the_size_cap_holds_under_a_flood() {
    let site = Site::new();
    site.append(&[lines(0..50), lines(0..50), lines(50..60_000)].concat());
    let daemon = site.daemon("max_db_size = '4MB'");
    wait_until("all is counted", || site.number("SELECT sum(requests) FROM hourly_totals") == Some(60_050));
    let size = |name| fs::metadata(site.path(name)).unwrap().len();
    wait_until("the files fit", || size(DB) + size("inkling.db-wal") <= 4 << 20);
    assert_eq!(site.number("SELECT count(*) FROM url_features WHERE requests = 2"), Some(50));
    assert_eq!(daemon.output().matches("max_db_size").count(), 1, "{}", daemon.output());
}
