//! What `squid.conf` says about which replies are stored, and for how long.

use regex_lite::RegexBuilder;

use super::{Directive, SquidConf};
use crate::log::{RangeOffsetLimit, RefreshPattern, StoringRules};
use crate::text::parse_size;

/// What Squid applies to a URL that no `refresh_pattern` matches.
const BUILT_IN_PATTERN: &str = ". 0 20% 4320";

impl SquidConf {
    pub fn storing_rules(&self) -> StoringRules {
        let lines = self.all("refresh_pattern").map(|line| line.value.as_str()).chain([BUILT_IN_PATTERN]);
        let pattern = |line: &str| {
            refresh_pattern(line).or_else(|| {
                tracing::debug!("passing over `refresh_pattern {}`, which is not understood", line.escape_debug());
                None
            })
        };
        StoringRules {
            refresh_patterns: lines.filter_map(pattern).collect(),
            // ACLs cannot be followed from a log, so the widest limit stands for all.
            range_offset_limit: self.all("range_offset_limit").filter_map(range_offset_limit).max().unwrap_or_default(),
            completes_fetches: self.setting("quick_abort_min").is_some_and(|size| size.starts_with('-')),
        }
    }

    /// The line that turns caching off altogether, if there is one.
    pub fn caching_switch(&self) -> Option<String> {
        let denies_all = |names: &[&str]| {
            let rules = self.directives.iter().filter(|line| names.contains(&&*line.name));
            let mut rules = rules.take_while(|rule| !rule.value.starts_with("allow"));
            rules.find(|rule| rule.words() == ["deny", "all"]).map(|rule| format!("{} deny all", rule.name))
        };
        let by_rule = [&["cache", "no_cache"][..], &["store_miss"], &["send_hit"]].into_iter().find_map(denies_all);
        by_rule.or_else(|| (self.storage().capacity_bytes() == 0).then(|| "cache_mem 0".into()))
    }

    /// Whether each request for a stale copy gets a revalidation of its own.
    pub fn always_revalidates(&self) -> bool {
        !self.collapses() && self.setting("offline_mode").is_none_or(|value| value == "off")
    }

    /// Whether clients that ask for an object at once share one fetch.
    pub fn collapses(&self) -> bool {
        self.setting("collapsed_forwarding").is_some_and(|value| matches!(&*value, "on" | "enable"))
    }
}

/// The expression is cut at blanks alone, since quotes and backslashes belong to it.
fn refresh_pattern(line: &str) -> Option<RefreshPattern> {
    let mut words = line.split_ascii_whitespace().take_while(|word| !word.starts_with('#')).peekable();
    let ignores_case = words.next_if(|word| matches!(*word, "-i" | "+i")) == Some("-i");
    let urls = RegexBuilder::new(words.next()?).case_insensitive(ignores_case).build().ok()?;
    let mut number = || words.next()?.trim_end_matches('%').parse::<f64>().ok();
    let (min_minutes, percent, max_minutes) = (number()?, number()?, number()?);
    let options: Vec<&str> = words.collect();
    Some(RefreshPattern {
        urls,
        min_seconds: (min_minutes * 60.0) as i64,
        age_factor: percent / 100.0,
        max_seconds: (max_minutes * 60.0) as i64,
        ignores_no_store: options.contains(&"ignore-no-store"),
        ignores_private: options.contains(&"ignore-private"),
        overrides_expiry: options.contains(&"override-expire"),
    })
}

fn range_offset_limit(line: &Directive) -> Option<RangeOffsetLimit> {
    let words = line.words();
    let (size, unit) = (words.first()?, words.get(1).map_or("", String::as_str));
    Some(match size.as_str() {
        "none" | "-1" => RangeOffsetLimit::None,
        "0" => RangeOffsetLimit::Zero,
        _ => RangeOffsetLimit::Bytes(parse_size(&format!("{size}{unit}")).or_else(|_| parse_size(size)).ok()?),
    })
}
