//! `inkling run` on a log of the test's own, and `status` and `explain` beside it.

use std::fs;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use inkling::internals::lab::Daemon;
use serde_json::Value;

use crate::site::{LOG, Site};
use crate::support::{all_misses, failure, inkling, json, wait_until};

const NEW: &str = "http://new.example/a.bin";

fn start(site: &Site, settings: &str) -> Daemon {
    site.daemon(&format!("capacity = '4MB'\n{settings}"))
}

fn text(site: &Site, arguments: &[&str]) -> String {
    String::from_utf8(inkling(site.folder(), &[arguments, &["--config", "inkling.toml"]].concat()).stdout).unwrap()
}

#[test]
fn it_admits_all_until_it_has_a_model_and_remembers_across_rotation_and_restart() {
    let (site, log) = (Site::new(), all_misses(5000));
    let lines: Vec<&str> = log.split_inclusive('\n').collect();
    // Under this objective, a large enough newcomer is never worth its space.
    let mut daemon = start(&site, "objective = 'hits'");
    site.append(&lines[..900].concat());
    assert!(daemon.catch_up(900).unwrap()["model"].is_null());
    assert_eq!(daemon.client.limit(NEW).unwrap().to_string(), "any");

    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == 900).unwrap();
    fs::rename(site.path(LOG), site.path("access.log.1")).unwrap();
    site.append(&lines[900..4000].concat());
    let before = daemon.catch_up(4000).unwrap();
    assert_ne!(daemon.client.limit(NEW).unwrap().to_string(), "any");
    assert_eq!(daemon.client.limit("http://new.example/a?b=c").unwrap().to_string(), "any");
    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == 4000).unwrap();
    assert!(daemon.stop().unwrap().success());
    assert!(!site.path("inkling.sock").exists());

    let mut daemon = start(&site, "objective = 'hits'");
    let after = daemon.status().unwrap();
    for field in ["tracked_urls", "held_objects", "held_bytes", "model"] {
        assert_eq!(before[field], after[field], "{field}");
    }
    site.append(&lines[4000..].concat());
    assert_eq!(daemon.catch_up(1000).unwrap()["log"]["requests"], 1000);
}

#[test]
fn it_makes_a_first_model_from_the_database_and_takes_up_those_of_cron() {
    let site = Site::new();
    fs::write(site.path("old.log"), all_misses(5000)).unwrap();
    site.json(&["ingest", "old.log"]);
    let mut daemon = start(&site, "");
    daemon.wait_until("it has a model", |status| status["model"]["version"] == 1).unwrap();
    site.json(&["train"]);
    site.json(&["model", "activate", "2"]);
    daemon.wait_until("it has the new model", |status| status["model"]["version"] == 2).unwrap();
    site.json(&["model", "activate", "1"]);
    daemon.wait_until("it has rolled back", |status| status["model"]["version"] == 1).unwrap();
}

#[test]
fn it_falls_back_for_an_inverted_model_and_comes_back_for_a_good_one() {
    // With objects of one size, nothing but the model can make a difference.
    let (site, mut random) = (Site::new(), fastrand::Rng::with_seed(1));
    let line = |n| {
        let object = 20_000f64.powf(random.f64()) as u32;
        format!("{n}.000 9 ::1 TCP_MISS/200 9000 GET http://a.example/{object} - HIER_DIRECT/- text/html\n")
    };
    let log: String = (1_700_000_000..1_700_030_000).map(line).collect();
    let lines: Vec<&str> = log.split_inclusive('\n').collect();
    fs::write(site.path("old.log"), lines[..8000].concat()).unwrap();
    site.json(&["ingest", "old.log"]);
    site.json(&["train"]);
    let db = site.connect().unwrap();
    let saved: String = db.query_row("SELECT json FROM models", [], |row| row.get(0)).unwrap();
    let mut model: Value = serde_json::from_str(&saved).unwrap();
    for row in model["model"]["hazard"]["weights"].as_array_mut().unwrap() {
        row.as_array_mut().unwrap().iter_mut().for_each(|weight| *weight = (-weight.as_f64().unwrap()).into());
    }
    db.execute("UPDATE models SET json = ?", [model.to_string()]).unwrap();

    let mut daemon = start(&site, "mode = 'observe'\nobjective = 'hits'\nretrain_every = 0");
    site.append(&lines[8000..14_000].concat());
    assert_eq!(daemon.catch_up(6000).unwrap()["standing_aside"], true);
    assert_eq!(daemon.client.explain::<Value>(NEW).unwrap()["reason"], "standing_aside");
    site.json(&["train"]);
    daemon.wait_until("it has the new model", |status| status["model"]["version"] == 2).unwrap();
    site.append(&lines[14_000..].concat());
    assert_eq!(daemon.catch_up(22_000).unwrap()["standing_aside"], false);
}

#[test]
fn sighup_takes_up_a_good_configuration_and_keeps_the_old_one_otherwise() {
    let site = Site::new();
    let mut daemon = start(&site, "mode = 'observe'\nnever_store = 'new.example'");
    assert_eq!(daemon.client.limit(NEW).unwrap().to_string(), "any");
    site.configure("capacity = '4MB'\nmode = 'admit'\nnever_store = 'new.example'");
    daemon.reload().unwrap();
    daemon.wait_until("it admits", |status| status["mode"] == "admit").unwrap();
    site.configure("never_stor = []");
    daemon.reload().unwrap();
    wait_until("it complains", || daemon.output().contains("never_store"));
    assert_eq!(daemon.client.limit(NEW).unwrap().to_string(), "none");
}

#[test]
fn status_and_explain_tell_what_it_knows() {
    let (site, log) = (Site::new(), all_misses(4000));
    let mut daemon = start(&site, "mode = 'observe'");
    site.append(&log);
    daemon.catch_up(4000).unwrap();
    let status = text(&site, &["status"]);
    assert!(
        ["4,000 requests", "measured", "Steering would gain", "simulated"].iter().all(|part| status.contains(part)),
        "{status}"
    );

    let url = log.split(' ').nth(6).unwrap();
    let requests = log.matches(&format!(" {url} ")).count();
    let live = json(site.folder(), &["explain", url, "--config", "inkling.toml"]);
    assert_eq!(live["history"]["request_count"], requests);
    assert!(live["value"].as_f64() > Some(0.0) && live["drivers"].as_array().unwrap().len() > 5, "{live}");
    assert!(!text(&site, &["explain", "http://a.example/\u{1b}[2J"]).contains('\u{1b}'));

    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == 4000).unwrap();
    daemon.stop().unwrap();
    let offline = json(site.folder(), &["explain", url, "--config", "inkling.toml"]);
    assert_eq!([&offline["history"], &offline["return_chance"]], [&live["history"], &live["return_chance"]]);
    assert!(failure(site.folder(), &["status", "--config", "inkling.toml"]).contains("start it"));
}

#[test]
fn the_socket_is_private_limited_and_never_stolen() {
    let site = Site::new();
    let mut daemon = start(&site, "max_clients = 3");
    let socket = site.path("inkling.sock");
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o660);
    let run = |socket| failure(site.folder(), &["run", "--db", "other.db", "--log", "x", "--socket", socket]);
    assert!(run("inkling.sock").contains("another daemon"));
    assert!(run("inkling.toml").contains("not a socket"));

    let mut endless = UnixStream::connect(&socket).unwrap();
    assert!((0..64).any(|_| endless.write_all(&[b'x'; 1 << 16]).is_err()), "an endless line was not cut off");
    let clients = [(); 4].map(|()| UnixStream::connect(&socket).unwrap());
    assert_eq!((&clients[3]).read(&mut [0]).unwrap(), 0);
    assert!(daemon.output().contains("max_clients") && daemon.status().is_ok());
}

#[test]
fn a_client_that_reads_late_gets_every_answer_and_holds_up_no_other() {
    // The answers are several times what a socket holds.
    const QUESTIONS: usize = 2000;
    let site = Site::new();
    let mut daemon = start(&site, "");
    let mut late = UnixStream::connect(site.path("inkling.sock")).unwrap();
    late.write_all("!status\n".repeat(QUESTIONS).as_bytes()).unwrap();
    late.shutdown(Shutdown::Write).unwrap();
    let mut answers = vec![0];
    late.read_exact(&mut answers).unwrap();
    assert_eq!(daemon.client.limit(NEW).unwrap().to_string(), "any");
    late.read_to_end(&mut answers).unwrap();
    assert!(answers.len() > 1 << 19);
    let statuses = serde_json::Deserializer::from_slice(&answers).into_iter::<Value>();
    assert_eq!(statuses.filter(|status| status.as_ref().unwrap()["mode"].is_string()).count(), QUESTIONS);
}

#[test]
fn a_failed_load_is_tried_again_and_a_reload_meanwhile_loses_nothing() {
    let site = Site::new();
    let mut daemon = start(&site, "");
    site.append(&all_misses(3000));
    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == 3000).unwrap();
    let before = daemon.catch_up(3000).unwrap();
    daemon.stop().unwrap();

    let admin = site.connect().unwrap();
    admin.execute_batch("ALTER TABLE gain_totals RENAME TO elsewhere").unwrap();
    let mut daemon = start(&site, "");
    assert!(daemon.status().unwrap()["notes"].to_string().contains("is tried again"));
    site.configure("capacity = '4MB'\nobjective = 'hits'");
    daemon.reload().unwrap();
    daemon.wait_until("it has reloaded", |status| status["objective"] == "hits").unwrap();
    admin.execute_batch("ALTER TABLE elsewhere RENAME TO gain_totals").unwrap();
    let is_loaded = |status: &Value| status["loading"] == false && !status["notes"].to_string().contains("tried again");
    let after = daemon.wait_until("it has loaded", is_loaded).unwrap();
    for field in ["/tracked_urls", "/held_objects", "/gain/saved"] {
        assert_eq!(before.pointer(field), after.pointer(field), "{field}");
    }
}

#[test]
fn what_is_passed_over_is_logged_only_on_request() {
    let site = Site::new();
    site.append(&(all_misses(200) + &crate::site::line(1_736_726_400_000, 7).replace("GET", "POST")));
    let said = |flags: &[&str]| inkling(site.folder(), &[&["simulate", LOG, "--policy", "lru"], flags].concat()).stderr;
    let is_named = |said: Vec<u8>| String::from_utf8(said).unwrap().contains("passing over POST http://example.com/7");
    assert_eq!([is_named(said(&[])), is_named(said(&["--debug"]))], [false, true]);
}
