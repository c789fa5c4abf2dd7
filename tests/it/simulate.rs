//! `inkling simulate`, on generated logs and on the reference traces.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::{all_misses, failure, json, reference, shared};

fn simulate(log: &Path, flags: &str) -> Vec<Value> {
    let arguments: Vec<&str> = ["simulate", log.to_str().unwrap()].into_iter().chain(flags.split(' ')).collect();
    serde_json::from_value(json(Path::new("."), &arguments)).unwrap()
}

fn ratios(row: &Value) -> [f64; 3] {
    ["hit_ratio", "byte_hit_ratio", "written_ratio"].map(|name| row[name].as_f64().unwrap())
}

#[test]
fn ratios_match_a_case_worked_by_hand() {
    let folder = tempfile::tempdir().unwrap();
    let line = |(n, (name, size)): (usize, (&str, u32))| {
        format!("170000000{n}.000 10 ::1 TCP_MISS/200 {size} GET http://a.example/{name} - HIER_DIRECT/- text/html\n")
    };
    let log: String = [("a", 100), ("b", 200), ("a", 100), ("c", 200), ("a", 100), ("b", 200)]
        .into_iter()
        .enumerate()
        .map(line)
        .collect();
    fs::write(folder.path().join("log"), log).unwrap();
    let row = &simulate(&folder.path().join("log"), "--capacity 300 --policy lru --store ideal --warmup 0")[0];
    assert_eq!(ratios(row), [2.0 / 6.0, 200.0 / 900.0, 700.0 / 900.0]);
    assert_eq!([&row["replacement_ratio"], &row["latency_saving_ratio"]], [2.0 / 6.0; 2]);
}

#[test]
fn a_log_and_its_database_give_the_same_and_learning_pays() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("log"), all_misses(15_000)).unwrap();
    json(folder.path(), &["ingest", "--db", "db", "log"]);
    let flags = ["--capacity", "8MB", "--policy", "lru,learned", "--objective", "hits"];
    let [from_log, from_db] =
        ["log", "--db=db"].map(|source| json(folder.path(), &[&["simulate", source], &flags[..]].concat()));
    assert_eq!(from_log, from_db);
    assert!(ratios(&from_log[1])[0] > ratios(&from_log[0])[0] + 0.02, "{from_log}");
}

#[test]
fn bad_flags_name_the_fix() {
    let folder = tempfile::tempdir().unwrap();
    for (flag, fix) in
        [("--policy=lerned", "did you mean `learned`"), ("--capacity=big", "46MB"), ("--warmup=30", "such as 0.3")]
    {
        assert!(failure(folder.path(), &["simulate", "log", flag]).contains(fix), "{flag}");
    }
}

#[test]
fn learned_reaches_its_targets_on_bu_winter() {
    let Some(log) = shared("traces/bu-winter.log.gz") else { return };
    let rows = simulate(&log, "--capacity 46MB --policy learned,learned-admission --objective hits");
    let ([hits, bytes, _], [admitted_hits, _, written]) = (ratios(&rows[0]), ratios(&rows[1]));
    assert!(hits >= 0.6 && bytes >= 0.25 && admitted_hits >= 0.55 && written <= 0.25, "{rows:?}");
    assert!(ratios(&simulate(&log, "--capacity 46MB --policy learned --objective bytes")[0])[1] >= 0.335);
    let [hits, bytes, written] = ratios(&simulate(&log, "--capacity 46MB --policy learned")[0]);
    assert!(hits >= 0.575 && bytes >= 0.3 && written <= 0.36, "{hits} {bytes} {written}");
}

#[test]
fn learned_keeps_up_with_the_best_online_policy_on_an_ideal_store() {
    let Some(table) = shared("traces/libcachesim.tsv") else { return };
    let rows = reference(&table);
    for log in rows.chunk_by(|a, b| a[0] == b[0]) {
        let cells: Vec<_> = log.chunk_by(|a, b| a[1] == b[1]).collect();
        let capacities: Vec<&str> = cells.iter().map(|cell| &*cell[0][1]).collect();
        for (ratio, objective) in ["hits", "bytes"].into_iter().enumerate() {
            let flags =
                format!("--store ideal --policy learned --objective {objective} --capacity {}", capacities.join(","));
            for (ours, cell) in simulate(&table.with_file_name(&log[0][0]), &flags).iter().zip(&cells) {
                let online = cell.iter().filter(|row| !row[2].starts_with("belady"));
                let best = online.map(|row| row[3 + ratio].parse().unwrap()).fold(0.0, f64::max);
                assert!(ratios(ours)[ratio] >= best - 0.005, "{ours} against {best}");
            }
        }
    }
}
