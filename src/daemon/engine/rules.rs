//! The administrator's rules, which overrule the model.

use anyhow::{Context, Result, ensure};
use regex_lite::Regex;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::log::split_url;
use crate::text::printable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rule {
    AlwaysKeep,
    NeverStore,
}

enum Pattern {
    /// With its subdomains.
    Domain(String),
    Url(Regex),
}

pub struct Rules(Vec<(Pattern, Rule)>);

impl Rules {
    pub fn new(config: &Config) -> Result<Self> {
        // Not storing is the promise that is worse to break, so it comes first.
        let lists = [
            ("never_store", &config.never_store, Rule::NeverStore),
            ("always_keep", &config.always_keep, Rule::AlwaysKeep),
        ];
        let mut rules = Vec::new();
        for (key, list, rule) in lists {
            for text in list {
                let pattern = Pattern::new(text.trim()).with_context(|| format!("`{}` in `{key}`", printable(text)))?;
                rules.push((pattern, rule));
            }
        }
        Ok(Self(rules))
    }

    pub fn find(&self, url: &str) -> Option<Rule> {
        self.0.iter().find(|(pattern, _)| pattern.matches(url)).map(|&(_, rule)| rule)
    }
}

impl Pattern {
    fn new(text: &str) -> Result<Self> {
        if let Some(expression) = text.strip_prefix("regex:") {
            return Ok(Self::Url(Regex::new(expression).context("not a regular expression")?));
        }
        let domain = text.strip_prefix("*.").filter(|rest| rest.contains('.')).unwrap_or(text).trim_start_matches('.');
        if !domain.contains(['*', '/']) {
            let is_name = !domain.is_empty() && domain.chars().all(|c| c.is_alphanumeric() || "-._:[]".contains(c));
            ensure!(is_name, "not a domain or a pattern with `*`; start a regular expression with `regex:`");
            return Ok(Self::Domain(domain.to_lowercase()));
        }
        let pieces: Vec<String> = text.split('*').map(regex_lite::escape).collect();
        Ok(Self::Url(Regex::new(&format!("^([a-z]+://)?{}$", pieces.join(".*")))?))
    }

    fn matches(&self, url: &str) -> bool {
        match self {
            Self::Domain(domain) => {
                split_url(url).0.strip_suffix(domain).is_some_and(|before| before.is_empty() || before.ends_with('.'))
            }
            Self::Url(expression) => expression.is_match(url),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rules(always_keep: &[&str], never_store: &[&str]) -> Result<Rules> {
        let [always_keep, never_store] =
            [always_keep, never_store].map(|list| list.iter().map(|&text| text.into()).collect());
        Rules::new(&Config { always_keep, never_store, ..Config::default() })
    }

    #[test]
    fn domains_patterns_and_expressions_match_what_they_say() {
        let rules = rules(&[".Debian.example", "cdn.example/fonts/*"], &["*.iso", r"regex:/tmp\d+/"]).unwrap();
        for (url, rule) in [
            ("http://debian.example/a", Some(Rule::AlwaysKeep)),
            ("http://ftp.debian.example:8080/a", Some(Rule::AlwaysKeep)),
            ("http://notdebian.example/a", None),
            ("http://a.example/debian.example", None),
            ("https://cdn.example/fonts/a.woff", Some(Rule::AlwaysKeep)),
            ("http://debian.example/cd.iso", Some(Rule::NeverStore)),
            ("http://a.example/cd.iso.sig", None),
            ("http://a.example/tmp12/x", Some(Rule::NeverStore)),
        ] {
            assert_eq!(rules.find(url), rule, "{url}");
        }
    }

    #[test]
    fn a_bad_rule_is_named() {
        for bad in ["regex:(", "", r"\.iso$"] {
            let error = format!("{:#}", rules(&[], &[bad]).err().unwrap());
            assert!(error.contains("`never_store`"), "{error}");
        }
    }
}
