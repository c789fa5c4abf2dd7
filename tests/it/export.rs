//! `inkling export`

#![cfg(feature = "parquet")]

use std::fs;

use serde_json::{Value, json};

use crate::fleet::python;
use crate::site::{LOG, Site, line};

const READER: &str = "
import duckdb, json, sys
for table in ['requests', 'url_features']:
    duckdb.sql(f\"CREATE VIEW {table} AS FROM read_parquet('out/{table}/*/*.parquet', hive_partitioning = true)\")
print(json.dumps([duckdb.sql(sql).fetchall() for sql in sys.argv[1:]]))
";

#[test]
fn duckdb_reads_the_right_counts_and_types() {
    let Some(mut python) = python() else { return };
    let site = Site::ingested(20_000);
    // A day with more than one row group.
    fs::write(
        site.path(LOG),
        (0..140_000).map(|number| line(1_600_000_000_000 + number, number % 50)).collect::<String>(),
    )
    .unwrap();
    site.append(
        "1600000200.000 5 192.0.2.99 TCP_MISS/200 9 GET http://dave:hunter2@example.com/é'\" carol HIER_NONE/- -\n",
    );
    site.json(&["ingest", LOG]);
    site.json(&["train"]);
    let written = site.json(&["export", "--parquet", "out"]);

    let same = [
        ["count(*) FROM requests"; 2],
        ["count(*) FROM url_features"; 2],
        ["count(DISTINCT day) FROM requests", "count(DISTINCT date(time)) FROM request_log"],
        [
            "sum(bytes + elapsed_ms + status + client + length(url)) FROM requests",
            "sum(bytes + elapsed_ms + status + client + length(url)) FROM request_log",
        ],
        ["count(*) FROM requests WHERE hit AND cacheable", "count(*) FROM request_log WHERE hit AND cacheable"],
        ["max(epoch_ms(time)) FROM requests", "max(time_ms) FROM request_log"],
        ["sum(requests + hits + clients + size_bytes) FROM url_features"; 2],
        [
            "count(last_gap_seconds) + count(score) FROM url_features",
            "count(last_gap_seconds) + count(score) FROM urls",
        ],
        ["count(*) FROM requests JOIN url_features USING (url_key) WHERE cacheable", "tick FROM state"],
        ["count(*) FROM requests WHERE epoch_ms(time) // 86400000 != day - DATE '1970-01-01'", "0"],
        ["count(*) FROM url_features WHERE epoch_ms(last_seen) // 86400000 != day - DATE '1970-01-01'", "0"],
        ["count(*) FROM requests WHERE url = 'http://example.com/é''\"'", "1"],
    ];
    python.args(["-c", READER]).args(same.map(|[duckdb, _]| format!("SELECT {duckdb}")));
    python.args(
        ["requests", "url_features"].map(|table| format!("SELECT column_name, column_type FROM (DESCRIBE {table})")),
    );
    let output = python.current_dir(site.folder()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let results: Vec<Vec<Value>> = serde_json::from_slice(&output.stdout).unwrap();
    for ([duckdb, sqlite], rows) in same.into_iter().zip(&results) {
        assert_eq!(rows[0][0], site.number(&format!("SELECT {sqlite}")).unwrap(), "{duckdb}");
    }
    assert_eq!(written, json!({"requests": 160_001, "urls": results[1][0][0], "days": results[2][0][0]}));
    for column in results[same.len()..].concat() {
        let name = column[0].as_str().unwrap();
        let kind = match name {
            "time" | "first_seen" | "last_seen" => "TIMESTAMP WITH TIME ZONE",
            "day" => "DATE",
            "url" | "host" | "method" | "result" | "content_type" => "VARCHAR",
            "cacheable" | "hit" | "held" => "BOOLEAN",
            "last_gap_seconds" | "score" => "DOUBLE",
            "status" => "INTEGER",
            _ => "BIGINT",
        };
        assert_eq!(column[1], kind, "{name}");
        assert!(include_str!("../../docs/fleet.md").contains(&format!("`{name}`")), "{name} is undocumented");
    }
}

#[test]
fn an_earlier_export_is_never_overwritten() {
    let site = Site::ingested(100);
    site.json(&["export", "--parquet", "out"]);
    assert!(site.failure(&["export", "--parquet", "out"]).contains("exists already"));
    assert!(site.failure(&["export", "--parquet", LOG]).contains("cannot export to"));
    assert_eq!(fs::read_dir(site.path("out")).unwrap().count(), 2);
}
