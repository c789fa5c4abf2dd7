//! Makes the tables on first use, from the files in `sql/fleet`.

use anyhow::{Result, bail, ensure};
use regex_lite::{Captures, Regex};

use super::Fleet;
use super::rows::{Rows, literal};

/// For each version, its statements and those that a cluster needs besides. Never edit a released one.
/// Each must bear being run again, since several proxies may start at once.
const VERSIONS: [[&str; 2]; 1] =
    [[include_str!("../../sql/fleet/01-tables.sql"), include_str!("../../sql/fleet/01-cluster.sql")]];
/// It is on the server that proxies speak to, and not shared among a cluster.
const VERSION_TABLE: &str = "schema_versions";

impl Fleet {
    /// Makes the tables that are missing.
    pub fn prepare(&self) -> Result<()> {
        if let (Some(cluster), Some(engine)) = (&self.cluster, self.engine_of("requests")?) {
            ensure!(
                engine == "Distributed",
                "{} was made for one server; to use the cluster `{cluster}`, name a new database",
                self.url()
            );
        }
        for (done, [tables, for_cluster]) in VERSIONS.into_iter().enumerate().skip(self.version()?) {
            let script = [tables, if self.cluster.is_some() { for_cluster } else { "" }].concat();
            statements(&self.fill_in(&script)?).try_for_each(|statement| self.execute(&statement))?;
            let table = self.table(VERSION_TABLE);
            self.execute(&format!(
                "CREATE TABLE IF NOT EXISTS {table} (version UInt8) ENGINE = MergeTree ORDER BY version"
            ))?;
            self.insert(VERSION_TABLE, "version", Rows::default().put(done as u8 + 1))?;
        }
        Ok(())
    }

    /// For those who only read.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.version()? > 0 || self.engine_of("requests")?.is_some(),
            "{} has no fleet yet; check the database's name, or send to it with `inkling fleet push`",
            self.url()
        );
        Ok(())
    }

    fn version(&self) -> Result<usize> {
        if self.engine_of(VERSION_TABLE)?.is_none() {
            return Ok(0);
        }
        let sql = format!("SELECT version FROM {}", self.table(VERSION_TABLE));
        // A later version only adds, so that a fleet can be upgraded a proxy at a time.
        Ok(self.collect(&sql, |row| row.get::<u8>())?.into_iter().max().unwrap_or(0).into())
    }

    fn engine_of(&self, table: &str) -> Result<Option<String>> {
        let sql = format!("SELECT engine FROM system.tables WHERE database = '{}' AND name = '{table}'", self.database);
        Ok(self.collect(&sql, |row| row.text())?.pop())
    }

    fn has_replicas(&self, cluster: &str) -> Result<bool> {
        let sql = format!("SELECT toUInt32(replica_num) FROM system.clusters WHERE cluster = {}", literal(cluster));
        let Some(most) = self.collect(&sql, |row| row.get::<u32>())?.into_iter().max() else {
            bail!("ClickHouse has no cluster `{cluster}`; `SELECT cluster FROM system.clusters` shows those it has");
        };
        Ok(most > 1)
    }

    fn fill_in(&self, script: &str) -> Result<String> {
        let (database, cluster) = (&self.database, self.cluster.as_deref());
        let has_replicas = cluster.map_or(Ok(false), |cluster| self.has_replicas(cluster))?;
        let engine = |found: &Captures| {
            let version = found.get(2).map(|column| column.as_str().to_owned());
            if !has_replicas {
                return format!("ReplacingMergeTree({})", version.unwrap_or_default());
            }
            // The server fills in these two, from its `macros`.
            let place = format!("'/clickhouse/tables/{{shard}}/{database}/{}', '{{replica}}'", &found[1]);
            format!(
                "ReplicatedReplacingMergeTree({})",
                [place].into_iter().chain(version).collect::<Vec<_>>().join(", ")
            )
        };
        Ok(Regex::new(r"\{replacing (\w+)(?: by (\w+))?\}")?
            .replace_all(script, engine)
            .replace("{database}", database)
            .replace("{local}", cluster.map_or("", |_| "_local"))
            .replace("{on_cluster}", &cluster.map(|cluster| format!("ON CLUSTER `{cluster}`")).unwrap_or_default())
            .replace("{cluster}", cluster.unwrap_or_default()))
    }
}

/// The HTTP interface takes one at a time.
fn statements(script: &str) -> impl Iterator<Item = String> {
    let without_comments =
        |text: &str| text.lines().filter(|line| !line.starts_with("--")).collect::<Vec<_>>().join("\n");
    script.split(";\n").map(without_comments).filter(|statement| !statement.trim().is_empty())
}
