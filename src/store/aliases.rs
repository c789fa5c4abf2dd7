//! Alias rules, and the files that they may join.

use anyhow::{Result, anyhow};
use clap::ValueEnum;
use rusqlite::{Connection, Row, params};

use super::Store;
use crate::aliases::{Evidence, Rule, RuleBook, Savings};
use crate::text::name;

impl Store {
    pub fn alias_rules(&self) -> Result<RuleBook> {
        self.read(load)
    }

    /// Changes the rules in one transaction, and returns them as they then are.
    pub fn change_alias_rules(&mut self, change: impl FnOnce(&mut RuleBook) -> Result<()>) -> Result<RuleBook> {
        self.write(|db| {
            let before = load(db)?;
            let mut book = before.clone();
            change(&mut book)?;
            let mut unchanged = before.saved();
            book.saved().filter(|rule| unchanged.next() != Some(rule)).try_for_each(|rule| save(db, rule))?;
            load(db)
        })
    }

    pub fn alias_files(&self) -> Result<Vec<u64>> {
        self.read(|db| {
            let mut statement = db.prepare("SELECT file_key FROM alias_files")?;
            let keys = statement.query_map([], |row| row.get(0).map(i64::cast_unsigned))?;
            Ok(keys.collect::<Result<_, _>>()?)
        })
    }

    pub fn save_alias_files(&mut self, files: &[(u32, u64)]) -> Result<()> {
        self.write(|db| {
            let mut statement = db.prepare_cached("INSERT OR REPLACE INTO alias_files VALUES (?, ?)")?;
            Ok(files.iter().try_for_each(|&(cell, key)| statement.execute((cell, key.cast_signed())).map(drop))?)
        })
    }

    /// Adds the rules that are not known here, as proposals. Returns how many.
    pub fn propose_alias_rules(&mut self, rules: Vec<Rule>) -> Result<usize> {
        let mut added = 0;
        self.change_alias_rules(|book| {
            added = book.propose(rules, chrono::Utc::now().timestamp_millis());
            Ok(())
        })?;
        Ok(added)
    }
}

fn load(db: &Connection) -> Result<RuleBook> {
    let mut statement = db.prepare_cached("SELECT * FROM alias_rules ORDER BY number")?;
    Ok(RuleBook::new(statement.query_and_then([], rule_of)?.collect::<Result<Vec<Rule>>>()?))
}

fn rule_of(row: &Row<'_>) -> Result<Rule> {
    fn choice<T: ValueEnum>(row: &Row<'_>, column: &str) -> Result<T> {
        T::from_str(&row.get::<_, String>(column)?, false)
            .map_err(|_| anyhow!("a row of `alias_rules` has an unknown `{column}`; correct or delete it"))
    }
    let count = |column: &str| row.get(column).map(i64::cast_unsigned);
    Ok(Rule {
        number: row.get("number")?,
        kind: choice(row, "kind")?,
        state: choice(row, "state")?,
        folder: row.get("folder")?,
        parameters: row.get::<_, String>("parameters")?.split_terminator('&').map(String::from).collect(),
        other_folder: row.get("other_folder")?,
        origin_judges: row.get("origin_judges")?,
        evidence: Evidence {
            files: count("files")?,
            comparisons: count("comparisons")?,
            new_values: count("new_values")?,
            audits: count("audits")?,
        },
        saved: Savings { fetches: count("saved_fetches")?, bytes: count("saved_bytes")? },
        could_save: Savings { fetches: count("could_save_fetches")?, bytes: count("could_save_bytes")? },
        counter_example: row.get("counter_example")?,
        changed_ms: row.get("changed_ms")?,
        version: count("version")?,
        revision: row.get("revision")?,
        unaudited: 0,
    })
}

fn save(db: &Connection, rule: &Rule) -> Result<()> {
    let Rule { evidence, saved, could_save, .. } = rule;
    let sql = "INSERT OR REPLACE INTO alias_rules VALUES (
        (SELECT number FROM alias_rules WHERE (folder, parameters, other_folder) = (?3, ?4, ?5)),
        ?1, ?2, ?3, ?4, ?5, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    db.prepare_cached(sql)?.execute(params![
        name(&rule.kind),
        name(&rule.state),
        rule.folder,
        rule.parameters.join("&"),
        rule.other_folder,
        rule.origin_judges,
        evidence.files as i64,
        evidence.comparisons as i64,
        evidence.new_values as i64,
        evidence.audits as i64,
        saved.fetches as i64,
        saved.bytes as i64,
        could_save.fetches as i64,
        could_save.bytes as i64,
        rule.counter_example,
        rule.changed_ms,
        rule.version.cast_signed(),
        rule.revision,
    ])?;
    Ok(())
}
