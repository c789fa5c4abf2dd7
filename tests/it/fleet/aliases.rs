//! An alias rule's way from one proxy to another.

use std::fs;

use inkling::internals::lab::Setup;
use serde_json::json;

use super::{ask, push, server, settings};
use crate::site::Site;
use crate::support::{self, lab, wait_until};

#[test]
fn a_rule_in_use_elsewhere_arrives_as_a_proposal_and_a_mere_proposal_does_not() {
    let (clickhouse, teacher) = (server(), Site::ingested(500));
    let folders = ["used", "proposed", "rejected"].map(|name| format!("http://{name}.example/');--/"));
    let rules = folders.each_ref().map(|folder| json!({"kind": "parameter", "folder": folder, "parameters": ["_"]}));
    fs::write(teacher.path("rules.json"), json!({"inkling_aliases": 1, "rules": rules}).to_string()).unwrap();
    for arguments in [["import", "rules.json"], ["approve", "1"], ["reject", "3"]] {
        teacher.json(&[&["aliases"], &arguments[..]].concat());
    }
    push(&teacher, &clickhouse.url(), "teacher");
    let report = ask(&clickhouse.url(), &["report"]);
    assert_eq!(report["aliases"]["active"], 1);
    assert_eq!(report, teacher.json(&["report", "--config", "/dev/null"]));

    clickhouse.query("INSERT INTO inkling.alias_rules VALUES ('broken', 1, '{')").unwrap();
    let lab = lab(Setup { aliases: true, ..Setup::default() });
    let _daemon = lab.start_daemon(&settings(&clickhouse.url(), "new")).unwrap();
    let list = || support::json(lab.folder(), &["aliases", "list", "--config", "inkling.toml"]);
    wait_until("it has arrived", || list() != json!([]));
    let rules = list();
    assert_eq!(rules.as_array().unwrap().len(), 1);
    assert_eq!([&rules[0]["folder"], &rules[0]["state"]], [&folders[0], "proposed"]);
}
