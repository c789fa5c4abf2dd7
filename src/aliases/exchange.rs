//! Rules as files: JSON for another Inkling, and patterns for Squid's own `storeid_file_rewrite`.

use anyhow::{Context, Result, ensure};
use regex_syntax::escape;
use serde::{Deserialize, Serialize};

use super::RuleBook;
use super::evidence::MAX_DROPPED;
use super::rule::{Kind, Rule, State};
use super::url::{CHANGING_WORDS, NAMELESS, PACKAGE_ENDINGS, Url, is_plain_name};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Export {
    inkling_aliases: u32,
    rules: Vec<Rule>,
}

/// The active and the proposed rules.
pub fn export_json(book: &RuleBook) -> Result<String> {
    write_export(book.saved().filter(|rule| rule.is_live()))
}

pub fn write_export<'a>(rules: impl Iterator<Item = &'a Rule>) -> Result<String> {
    Ok(serde_json::to_string_pretty(&Export { inkling_aliases: FORMAT, rules: rules.cloned().collect() })?)
}

pub fn read_export(json: &str) -> Result<Vec<Rule>> {
    let Export { inkling_aliases, rules } =
        serde_json::from_str(json).context("it is not the JSON that `inkling aliases export` writes")?;
    ensure!(inkling_aliases == FORMAT, "it has format {inkling_aliases}; upgrade Inkling to read it");
    for (rule, nth) in rules.iter().zip(1..) {
        let is_folder = |folder: &str| Url::parse(folder).is_some() && folder.ends_with('/') && !folder.contains('?');
        ensure!(
            is_folder(&rule.folder) && rule.folders().all(is_folder),
            "rule {nth}: a folder must be a URL in lower case that ends in /, such as http://mirror.example/debian/"
        );
        let names = &rule.parameters;
        let has_names = (1..=MAX_DROPPED).contains(&names.len()) && names.iter().all(|name| is_plain_name(name));
        match rule.kind {
            Kind::Mirror => ensure!(
                names.is_empty() && rule.folders().count() == 2 && rule.folder != rule.other_folder,
                "rule {nth}: a mirror rule needs a `folder` and an `other_folder`, and no `parameters`"
            ),
            _ => ensure!(
                has_names && rule.other_folder.is_empty(),
                "rule {nth}: it needs 1 to {MAX_DROPPED} names in `parameters`, and no `other_folder`"
            ),
        }
    }
    let in_order = |mut rule: Rule| {
        if rule.kind == Kind::Mirror && rule.folder > rule.other_folder {
            std::mem::swap(&mut rule.folder, &mut rule.other_folder);
        }
        rule
    };
    Ok(rules.into_iter().map(in_order).collect())
}

/// The active rules. The helper matches a whole line, in which more words follow the URL.
pub fn export_patterns(book: &RuleBook) -> String {
    let mut lines = vec![
        "# For storeid_file_rewrite. It joins every file that a pattern matches, and audits nothing.".to_owned(),
        "# Deny clients the hosts under .squid.internal, and keep requests with Cookie or Authorization from it."
            .into(),
    ];
    for rule in book.saved().filter(|rule| rule.state == State::Active) {
        let id = format!("http://{:016x}.squid.internal/", rule.version);
        lines.push(format!("# Rule {}: {rule}", rule.number));
        match rule.kind {
            Kind::Signature => lines.push("# Left out, since a forged signature would get the file.".into()),
            Kind::Mirror => lines.extend(rule.folders().map(|folder| format!("{}\t{id}$1", package_pattern(folder)))),
            Kind::Parameter => {
                let groups: String = (2..rule.parameters.len() + 3).map(|group| format!("${group}")).collect();
                lines.push(format!("{}\t{id}$1?{groups}", parameter_pattern(rule)));
            }
        }
    }
    lines.join("\n")
}

fn package_pattern(folder: &str) -> String {
    let any_of = |words: &[&str]| words.iter().map(|word| escape(word)).collect::<Vec<_>>().join("|");
    let (changing, endings) = (any_of(&CHANGING_WORDS), any_of(&PACKAGE_ENDINGS));
    format!(r"^(?!\S*(?i:{changing})){}([^?\s]*(?:\d\.\d|_\d)[^/?\s]*(?:{endings}))(?:\s|$)", escape(folder))
}

fn parameter_pattern(rule: &Rule) -> String {
    let dropped = |name: &String| match name.as_str() {
        NAMELESS => r"[^&=;\s]*".into(),
        name => format!(r"{}=[^&;\s]*", escape(name)),
    };
    let dropped: Vec<String> = rule.parameters.iter().map(dropped).collect();
    format!(r"^{}([^?\s]*)\?((?:\S*&)?){}((?:&\S*)?)(?:\s|$)", escape(&rule.folder), dropped.join(r"(&(?:\S*&)?)"))
}
