//! The alias rules, and what each has saved.

use super::{Block, Prominence, Table};
use crate::aliases::Rule;
use crate::report::AliasRules;
use crate::text::{count, name, size};

const MAX_ROWS: usize = 20;

pub fn blocks(AliasRules { summary, rules }: &AliasRules) -> Vec<Block> {
    let text = format!("{summary}. `inkling aliases list` has them all, and `show` gives the risk of each.");
    let cells = |rule: &Rule| {
        let Rule { number, state, evidence, saved, could_save, .. } = rule;
        let figures = [count(evidence.files), count(evidence.audits), size(saved.bytes), size(could_save.bytes)];
        [&[format!("{number}: {rule}"), name(state)][..], &figures].concat()
    };
    let most = rules.first().map_or(1, Rule::bytes_at_stake).max(1);
    let table = Table {
        title: "The rules with the most at stake".into(),
        header: vec!["Rule", "State", "Files", "Audits", "Saved", "Could save"],
        rows: rules.iter().take(MAX_ROWS).map(cells).collect(),
        bars: rules.iter().take(MAX_ROWS).map(|rule| rule.bytes_at_stake() as f64 / most as f64).collect(),
        prominence: Prominence::Wide,
    };
    vec![Block::Text(text), Block::Table(table)]
}
