//! What a release saved must open whole in every later one. The samples come from a generated log.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::support::{all_misses, json};

fn unpack(sample: &str, to: &Path) {
    let packed = File::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats").join(sample)).unwrap();
    io::copy(&mut flate2::read::GzDecoder::new(packed), &mut File::create(to).unwrap()).unwrap();
}

fn return_chance(folder: &Path, policy: &str) -> f64 {
    fs::write(folder.join("policy.toml"), format!("policy = '{policy}'")).unwrap();
    let explained = json(folder, &["explain", URL, "--db", "db", "--config", "policy.toml"]);
    assert_eq!(explained["history"]["request_count"], REQUESTS_FOR_URL);
    explained["return_chance"].as_f64().unwrap()
}

const URL: &str = "http://static.amber-delta.example/themes/birch/kestrel-55a0d498e6fb3.js";
const REQUESTS_FOR_URL: u64 = 3;
/// What each saved model made of that URL when it was saved.
const CHANCES: [(&str, f64); 8] = [
    ("hazard", 0.30542),
    ("logistic", 0.00078),
    ("naive-bayes", 0.12709),
    ("tree", 0.25000),
    ("random-forest", 0.34261),
    ("anfis", 0.05915),
    ("neural-bp", 0.31554),
    ("neural-pso", 0.08073),
];

#[test]
fn a_database_of_format_1_opens_whole_and_its_models_mean_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    unpack("database-1.db.gz", &folder.join("db"));
    for (kind, chance) in CHANCES {
        assert!((return_chance(folder, &format!("{kind}+lru")) - chance).abs() < 1e-4, "{kind}");
    }
    fs::write(folder.join("log"), all_misses(100).replace("http://", "http://later.")).unwrap();
    json(folder, &["ingest", "--db", "db", "log"]);
    let db = rusqlite::Connection::open(folder.join("db")).unwrap();
    assert_eq!(db.query_row("SELECT count(*) FROM requests", [], |row| row.get(0)), Ok(1500 + 100));
}

#[test]
fn a_model_file_of_format_1_is_imported() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    unpack("database-1.db.gz", &folder.join("db"));
    unpack("model-1.json.gz", &folder.join("model.json"));
    rusqlite::Connection::open(folder.join("db")).unwrap().execute("DELETE FROM models", []).unwrap();
    json(folder, &["model", "import", "model.json", "--db", "db"]);
    assert!((return_chance(folder, "learned") - CHANCES[0].1).abs() < 1e-4);
}
