//! `inkling train` and `inkling model`.

use std::fs;

use serde_json::Value;

use crate::site::{DB, LOG, Site, line, lines};
use crate::support::inkling;

fn active(site: &Site) -> Vec<i64> {
    let models = site.json(&["model", "list"]);
    let active = models.as_array().unwrap().iter().filter(|model| model["active"] == true);
    active.map(|model| model["version"].as_i64().unwrap()).collect()
}

#[test]
fn too_little_data_is_said_and_saves_nothing() {
    let site = Site::new();
    site.append(&lines(0..20));
    site.json(&["ingest", LOG]);
    let said = site.failure(&["train", "--quiet"]);
    assert!(said.contains("too little") || said.contains("too few"), "{said}");
    assert_eq!(site.number("SELECT count(*) FROM models"), Some(0));
}

#[test]
fn overlapping_runs_are_quiet_and_leave_one_active_model_and_its_scores() {
    let site = Site::ingested(6000);
    let train = || inkling(site.folder(), &["train", "--db", DB, "--quiet"]);
    for output in std::thread::scope(|scope| [(); 3].map(|()| scope.spawn(train)).map(|run| run.join().unwrap())) {
        assert!(output.status.success() && output.stdout.is_empty() && output.stderr.is_empty(), "{output:?}");
    }
    assert_eq!((site.number("SELECT count(*) FROM models"), active(&site).len()), (Some(3), 1));
    assert_eq!(site.number("SELECT min(coalesce(score BETWEEN 0 AND 1, 0)) FROM urls"), Some(1));
}

#[test]
fn a_worse_model_is_saved_and_not_activated() {
    // The generated traffic comes last, so it is the test, while most of what is learned is unlike it.
    let (teacher, site) = (Site::ingested(30_000), Site::ingested(4000));
    fs::write(site.path("unlike.log"), (0..12_000).map(|n| line(1_000_000_000_000 + n, n / 2)).collect::<String>())
        .unwrap();
    site.json(&["ingest", "unlike.log"]);
    teacher.json(&["train"]);
    teacher.json(&["model", "export", "--output", site.path("model.json").to_str().unwrap()]);
    site.json(&["model", "import", "model.json"]);

    let trained = site.json(&["train"]);
    assert_eq!((&trained["version"], &trained["activated"]), (&Value::from(2), &Value::from(false)), "{trained}");
    assert_eq!(active(&site), [1]);
    site.json(&["model", "activate", "2"]);
    assert_eq!(active(&site), [2]);
}

#[test]
fn a_model_travels_to_another_database_unchanged() {
    let (home, away) = (Site::ingested(6000), Site::new());
    home.json(&["train"]);
    let exported = String::from_utf8(inkling(home.folder(), &["model", "export", "--db", DB]).stdout).unwrap();
    let as_powershell_saves_it: Vec<u8> =
        format!("\u{feff}{exported}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(away.path("model.json"), as_powershell_saves_it).unwrap();
    away.json(&["model", "import", "model.json"]);
    away.json(&["model", "import", "model.json", "--no-activate"]);
    assert_eq!(away.json(&["model", "show"]), home.json(&["model", "show", "1"]));

    let newer = exported.replace("\"inkling_model_format\":1", "\"inkling_model_format\":2");
    for (text, complaint) in [(&exported[..200], "not a model"), ("{}", "not a model"), (&newer, "newer version")] {
        fs::write(away.path("bad.json"), text).unwrap();
        assert!(away.failure(&["model", "import", "bad.json"]).contains(complaint), "{text}");
    }
    assert!(away.failure(&["model", "activate", "9"]).contains("no model 9"));
    assert!(away.failure(&["model", "export", "--output", DB]).contains("is a database"));
    assert_eq!(active(&away), [1]);
}

#[test]
fn a_corrupt_model_is_named_and_the_next_training_replaces_it() {
    let site = Site::ingested(6000);
    site.json(&["train"]);
    site.connect().unwrap().execute("UPDATE models SET json = x'00ff'", []).unwrap();
    for command in [&["model", "show"][..], &["model", "activate", "1"]] {
        assert!(site.failure(command).contains("model 1 is corrupt"));
    }
    assert_eq!(active(&site), [1]);
    site.json(&["train"]);
    assert_eq!(active(&site), [2]);
}
