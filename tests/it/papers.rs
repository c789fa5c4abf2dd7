//! The papers' classifiers and policies, from the command line.

use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{failure, generate, inkling, json, number, shared};

const CLASSIFIERS: [&str; 10] = [
    "logistic",
    "naive-bayes",
    "tree",
    "random-forest",
    "anfis",
    "neural-bp",
    "neural-pso",
    "svm",
    "tan",
    "object-features",
];
const WINDOW: [&str; 2] = ["--window", "300requests"];

/// A folder with a generated `access.log`, and `a.db` that has ingested it.
fn ingested() -> TempDir {
    let folder = TempDir::new().unwrap();
    generate(&folder.path().join("access.log"), 3000);
    json(folder.path(), &["ingest", "--db", "a.db", "access.log"]);
    folder
}

fn rows(folder: &Path, arguments: &[&str]) -> Vec<Value> {
    serde_json::from_value(json(folder, arguments)).unwrap()
}

#[test]
fn train_and_show_print_what_a_classifier_found() {
    let folder = ingested();
    let folder = folder.path();
    for (version, model, field, words) in [
        ("1", "logistic", "/coefficients/0/p_value", "p-value"),
        ("2", "naive-bayes", "/chosen_features/0", "MDL cuts"),
        ("3", "random-forest", "/out_of_bag_error", "Out-of-bag error: 0."),
        ("4", "svm", "/calibration/slope", "Support vectors: "),
        ("5", "tan", "/dependencies/1/parent", "Shared bits"),
    ] {
        let trained = json(folder, &[&["train", "--db", "a.db", "--model", model], &WINDOW[..]].concat());
        assert_eq!((&trained["activated"], &trained["window"]), (&true.into(), &"300 requests".into()));
        let shown = json(folder, &["model", "show", version, "--db", "a.db"]);
        assert!(trained.pointer(field).is_some() && trained.pointer(field) == shown.pointer(field), "{trained}");
        let text = inkling(folder, &["model", "show", version, "--db", "a.db"]).stdout;
        assert!(String::from_utf8_lossy(&text).contains(words));
    }
}

#[test]
fn spys_label_is_easy_since_it_is_made_of_the_inputs() {
    let folder = ingested();
    let train = ["train", "--db", "a.db", "--label", "spy", "--model"];
    let trained = json(folder.path(), &[&train[..], &["neural-bp"]].concat());
    assert_eq!((&trained["label"], &trained["hidden_nodes"]), (&"spy".into(), &7.into()));
    assert!(number(&trained["auc"]) > 0.99, "{trained}");
    assert!(failure(folder.path(), &[&train[..], &["hazard"]].concat()).contains("--model neural-pso"));
}

#[test]
fn compare_gives_the_same_marks_from_a_log_and_from_its_database() {
    let folder = ingested();
    let marks = |source: &[&str]| {
        let mut rows =
            rows(folder.path(), &[&["model", "compare", "--model", "tree,anfis"], &WINDOW[..], source].concat());
        rows.iter_mut().for_each(|row| row["training_seconds"] = Value::Null);
        rows
    };
    let from_log = marks(&["access.log"]);
    assert_eq!(from_log.len(), 2);
    assert_eq!(from_log, marks(&["--db", "a.db"]));
    assert_ne!(from_log[0]["auc"], marks(&["access.log", "--split", "random"])[0]["auc"]);
    assert!(
        failure(folder.path(), &["model", "compare", "access.log", "--window", "9000h"]).contains("shorter window")
    );
}

#[test]
fn every_classifier_beats_chance_on_later_requests_of_a_real_trace() {
    let Some(trace) = shared("traces/bu-winter.log.gz") else { return };
    let rows = rows(Path::new("."), &["model", "compare", trace.to_str().unwrap()]);
    assert_eq!(rows.iter().map(|row| row["model"].as_str().unwrap()).collect::<Vec<_>>(), CLASSIFIERS);
    for row in rows {
        assert!(number(&row["auc"]) > 0.7, "{row}");
        // The reply alone ranks requests, but hardly ever lifts a chance over a half.
        assert!(row["uses_pages"] == false || number(&row["tpr"]) + number(&row["tnr"]) > 1.1, "{row}");
    }
}
