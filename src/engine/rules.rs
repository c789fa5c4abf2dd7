//! The administrator's rules, which overrule the model.

use aho_corasick::AhoCorasick;
use anyhow::{Context, Result, ensure};
use foldhash::HashMap;
use regex_lite::Regex;
use regex_syntax::hir::{Hir, HirKind};

use crate::config::Config;
use crate::log::split_url;
use crate::text::printable;

/// Each of these costs every question about a microsecond.
const MANY_UNINDEXED: usize = 1000;

/// Not storing is the promise that is worse to break, so it comes first and wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    NeverStore,
    AlwaysKeep,
}

enum Pattern {
    /// With its subdomains.
    Domain(String),
    /// With the pieces of text that every match contains.
    Url(Expression, Vec<Vec<u8>>),
}

enum Expression {
    Regex(Regex),
    /// Kept as text: compiled, each would take over 3 KB.
    Wildcards(Box<str>),
}

impl Expression {
    fn is_match(&self, url: &str) -> bool {
        match self {
            Self::Regex(regex) => regex.is_match(url),
            Self::Wildcards(pattern) => {
                let is_scheme = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_lowercase());
                let after_scheme = url.split_once("://").filter(|(scheme, _)| is_scheme(scheme));
                fits(pattern, url) || after_scheme.is_some_and(|(_, rest)| fits(pattern, rest))
            }
        }
    }
}

/// Whether all of `text` is `pattern`, with anything for each `*`.
fn fits(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text.strip_prefix(start).and_then(|text| text.strip_suffix(end));
    between.and_then(|text| middle.split('*').try_fold(text, |text, piece| Some(text.split_once(piece)?.1))).is_some()
}

/// Finding a rule takes time in proportion to the URL, however many rules there are.
#[derive(Default)]
pub struct Rules {
    domains: HashMap<String, Rule>,
    /// Finds the pieces of text under which `indexed` has its patterns.
    pieces: Option<AhoCorasick>,
    indexed: Vec<Vec<(Expression, Rule)>>,
    /// Expressions that require no fixed text.
    unindexed: Vec<(Expression, Rule)>,
}

impl Rules {
    pub fn new(config: &Config) -> Result<Self> {
        let lists = [
            ("never_store", &config.never_store, Rule::NeverStore),
            ("always_keep", &config.always_keep, Rule::AlwaysKeep),
        ];
        let (mut rules, mut expressions) = (Self::default(), Vec::new());
        for (key, list, rule) in lists {
            for text in list {
                match Pattern::new(text.trim()).with_context(|| format!("`{}` in `{key}`", printable(text)))? {
                    Pattern::Domain(domain) => _ = rules.domains.entry(domain).or_insert(rule),
                    Pattern::Url(expression, pieces) => expressions.push((expression, pieces, rule)),
                }
            }
        }
        rules.index(expressions)?;
        if rules.unindexed.len() > MANY_UNINDEXED {
            let count = rules.unindexed.len();
            tracing::warn!(
                "{count} `regex:` rules require no fixed text, so each slows every answer; join them by `|`"
            );
        }
        Ok(rules)
    }

    /// Files each expression under the piece that the fewest others have.
    fn index(&mut self, expressions: Vec<(Expression, Vec<Vec<u8>>, Rule)>) -> Result<()> {
        let mut uses: HashMap<Vec<u8>, usize> = HashMap::default();
        for piece in expressions.iter().flat_map(|(_, pieces, _)| pieces) {
            *uses.entry(piece.clone()).or_default() += 1;
        }
        let mut filed: HashMap<Vec<u8>, Vec<(Expression, Rule)>> = HashMap::default();
        for (expression, pieces, rule) in expressions {
            match pieces.into_iter().min_by_key(|piece| (uses[piece], std::cmp::Reverse(piece.len()))) {
                Some(piece) => filed.entry(piece).or_default().push((expression, rule)),
                None => self.unindexed.push((expression, rule)),
            }
        }
        let pieces: Vec<_>;
        (pieces, self.indexed) = filed.into_iter().unzip();
        let build = || AhoCorasick::builder().ascii_case_insensitive(true).build(&pieces);
        self.pieces = (!pieces.is_empty()).then(build).transpose().context("the rules are too many")?;
        Ok(())
    }

    pub fn find(&self, url: &str) -> Option<Rule> {
        let host = (!self.domains.is_empty()).then(|| split_url(url).0);
        let domains = std::iter::successors(host, |domain| Some(domain.split_once('.')?.1));
        let mut found: Vec<_> =
            self.pieces.iter().flat_map(|pieces| pieces.find_overlapping_iter(url)).map(|at| at.pattern()).collect();
        found.sort_unstable();
        found.dedup();
        let candidates = found.into_iter().flat_map(|piece| &self.indexed[piece]).chain(&self.unindexed);
        let matched = candidates.filter(|(expression, _)| expression.is_match(url)).map(|&(_, rule)| rule);
        domains.filter_map(|domain| self.domains.get(domain).copied()).chain(matched).min()
    }
}

impl Pattern {
    fn new(text: &str) -> Result<Self> {
        if let Some(expression) = text.strip_prefix("regex:") {
            let compiled = Regex::new(expression).context("not a regular expression")?;
            // The index ignores case anyway, and with this flag the parser would find no literal.
            let parsed = regex_syntax::parse(expression.strip_prefix("(?i)").unwrap_or(expression));
            return Ok(Self::Url(Expression::Regex(compiled), parsed.as_ref().map(required_text).unwrap_or_default()));
        }
        let domain = text.strip_prefix("*.").filter(|rest| rest.contains('.')).unwrap_or(text).trim_start_matches('.');
        if !domain.contains(['*', '/']) {
            let is_name = !domain.is_empty() && domain.chars().all(|c| c.is_alphanumeric() || "-._:[]".contains(c));
            ensure!(is_name, "not a domain or a pattern with `*`; start a regular expression with `regex:`");
            return Ok(Self::Domain(domain.to_lowercase()));
        }
        let pieces = text.split('*').filter(|piece| !piece.is_empty()).map(Into::into).collect();
        Ok(Self::Url(Expression::Wildcards(text.into()), pieces))
    }
}

fn required_text(expression: &Hir) -> Vec<Vec<u8>> {
    match expression.kind() {
        HirKind::Literal(text) => vec![text.0.to_vec()],
        HirKind::Concat(parts) => parts.iter().flat_map(required_text).collect(),
        HirKind::Capture(group) => required_text(&group.sub),
        HirKind::Repetition(repeated) if repeated.min > 0 => required_text(&repeated.sub),
        _ => Vec::new(),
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
    fn the_index_finds_what_a_scan_would() {
        let expressions = ["(?i)/Fonts/", "a(b|c)d", "x?yz", "(ab)+c*$", "^[a-z]+://[0-9]", "q|r", "(?i:K)m"];
        let mut random = fastrand::Rng::with_seed(1);
        let words = ["/fonts/", "a", "b", "c", "d", "x", "yz", "1", "q", "k", "m", "."];
        for expression in expressions {
            let (rules, regex) =
                (rules(&[], &[&format!("regex:{expression}")]).unwrap(), Regex::new(expression).unwrap());
            let mut matches = 0;
            for _ in 0..5000 {
                let url: String = ["http://"].into_iter().chain([(); 5].map(|()| words[random.usize(..12)])).collect();
                assert_eq!(rules.find(&url).is_some(), regex.is_match(&url), "{expression} on {url}");
                matches += usize::from(regex.is_match(&url));
            }
            assert!(matches > 0, "{expression} was not tried");
        }
    }

    #[test]
    fn wildcards_match_as_the_same_regular_expression_would() {
        let (mut random, mut matches) = (fastrand::Rng::with_seed(1), 0);
        let mut join = |words: &[&str]| -> String {
            (0..random.usize(1..6)).map(|_| words[random.usize(..words.len())]).collect()
        };
        for _ in 0..5000 {
            let (pattern, url) = (join(&["*", "*", "a", "b", "/", "a://"]), join(&["a", "b", "/", "a://", "://"]));
            let expected = Regex::new(&format!("^([a-z]+://)?{}$", pattern.replace('*', ".*"))).unwrap().is_match(&url);
            assert_eq!(Expression::Wildcards(pattern.as_str().into()).is_match(&url), expected, "{pattern} on {url}");
            matches += usize::from(expected);
        }
        assert!((500..4500).contains(&matches), "{matches}");
    }

    #[test]
    fn a_bad_rule_is_named() {
        for bad in ["regex:(", "", r"\.iso$"] {
            let error = format!("{:#}", rules(&[], &[bad]).err().unwrap());
            assert!(error.contains("`never_store`"), "{error}");
        }
    }
}
