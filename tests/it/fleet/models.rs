//! A model's way from the fleet to its proxies.

use std::fs;

use serde_json::Value;

use super::{ask, hurry_until, push, server, settings};
use crate::site::{LOG, Site};
use crate::support::{self, number};

/// Each URL is asked for twice in a row and never again, which is unlike the generated traffic in every way.
fn pairs() -> String {
    (0..8000).map(|request| crate::site::line(1_600_000_000_000 + request * 1000, request / 2)).collect()
}

fn with_model(log: &str) -> Site {
    let site = Site::new();
    fs::write(site.path("old.log"), log).unwrap();
    site.append("");
    site.json(&["ingest", "old.log"]);
    site.json(&["train"]);
    site
}

fn active(site: &Site) -> Vec<bool> {
    site.json(&["model", "list"]).as_array().unwrap().iter().map(|model| model["active"] == true).collect()
}

#[test]
fn a_daemon_takes_up_the_fleets_model_only_if_it_is_no_worse() {
    let (clickhouse, teacher) = (server(), Site::ingested(20_000));
    let url = clickhouse.url();
    push(&teacher, &url, "teacher");
    let published = ask(&url, &["train"]);
    assert_eq!(published["published"], true);
    let uses = |version: u64| move |status: &Value| status["model"]["version"] == version;

    let new = Site::new();
    new.append("");
    let status = hurry_until(&mut new.daemon(&settings(&url, "new")), "it has a model", uses(1));
    assert_eq!(status["model"]["examples"], published["examples"]);

    // Its own model learned from other traffic than it has now.
    let changed = with_model(&pairs());
    changed.json(&["ingest", teacher.path(LOG).to_str().unwrap()]);
    let pinned = settings(&url, "changed") + "retrain_every = 0";
    let mut daemon = changed.daemon(&pinned);
    let first = hurry_until(&mut daemon, "it has sent", |status| status["fleet"]["sent_until"].is_number());
    hurry_until(&mut daemon, "that turn is over", |status| {
        status["fleet"]["sent_until"] != first["fleet"]["sent_until"]
    });
    daemon.kill();
    assert_eq!(active(&changed), [true]);
    hurry_until(&mut changed.daemon(&settings(&url, "changed")), "it uses the fleet's", uses(2));

    let unlike = with_model(&pairs());
    let mut daemon = unlike.daemon(&settings(&url, "unlike"));
    support::wait_until("it has judged", || daemon.output().contains("leaving the fleet's model 1"));
    assert_eq!(active(&unlike), [true, false]);

    clickhouse.query("INSERT INTO inkling.models VALUES ('hazard', 2, now(), '{')").unwrap();
    daemon.reload().unwrap();
    support::wait_until("it has read it", || daemon.output().contains("model 2 cannot be read"));
    assert!(uses(1)(&daemon.status().unwrap()));
    assert_eq!(ask(&url, &["train", "--proxy", "teacher"])["version"], 3);

    let trial =
        &ask(&url, &["fleet", "trial", teacher.path(LOG).to_str().unwrap(), "--capacity", "2MB", "--requests", "900"])
            [0];
    // Alone, it has no model for its first thousand requests.
    assert!(number(&trial["with_fleet"]["written_ratio"]) < number(&trial["alone"]["written_ratio"]), "{trial}");
}
