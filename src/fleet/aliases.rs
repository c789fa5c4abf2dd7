//! Alias rules on their way between proxies. They arrive as proposals, since another proxy's evidence is not one's own.

use anyhow::{Context, Result};

use super::rows::{Rows, literal};
use super::{Fleet, Selection};
use crate::aliases::{Rule, RuleBook, read_export, write_export};

impl Fleet {
    /// They take the place of those that this proxy sent before.
    pub fn send_alias_rules(&self, proxy: &str, book: &RuleBook) -> Result<()> {
        let mut rows = Rows::default();
        if book.saved().next().is_some() {
            rows.text(proxy).put(chrono::Utc::now().timestamp_millis() as u64).text(&write_export(book.saved())?);
        }
        self.insert("alias_rules", "proxy, sent_ms, json", &rows)
    }

    /// The rules that other proxies use or have evidence for. A mere proposal goes no further, or it
    /// would still be passed round after its author had retired it.
    pub fn alias_rules_for(&self, proxy: &str) -> Result<Vec<Rule>> {
        let (mut rules, condition) = (Vec::new(), format!("proxy != {}", literal(proxy)));
        self.each_rule_book(&condition, |read| match read {
            Ok(theirs) => rules.extend(theirs.into_iter().filter(Rule::is_vouched_for)),
            Err(error) => tracing::warn!("{error:#}"),
        })?;
        Ok(rules)
    }

    fn each_rule_book(&self, condition: &str, mut each: impl FnMut(Result<Vec<Rule>>)) -> Result<()> {
        let sql = format!("SELECT proxy, json FROM {} FINAL WHERE {condition}", self.table("alias_rules"));
        self.select(&sql, |row| {
            let (proxy, json) = (row.text()?, row.text()?);
            each(read_export(&json).with_context(|| format!("passing over the alias rules of {proxy:?}")));
            Ok(())
        })
    }
}

impl Selection {
    /// As the proxy last sent them.
    pub fn alias_rules(&self, proxy: &str) -> Result<RuleBook> {
        let mut rules = Ok(Vec::new());
        self.fleet.each_rule_book(&format!("proxy = {}", literal(proxy)), |read| rules = read)?;
        rules.map(RuleBook::new)
    }
}
