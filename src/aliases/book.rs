//! All rules, and the changes of state that concern several at once.

use std::cmp::Ordering;

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::rule::{Kind, Rule, State};
use super::url::{Url, origin_of};

/// These bound what is done under the engine's lock.
const MAX_RULES: usize = 4096;
const MAX_RULES_OF_ORIGIN: usize = 128;
/// Where a host has a counter-example, rules are tried for its folders, down to this depth.
const MAX_DEPTH: usize = 2;

#[derive(Clone, Debug, Default)]
pub struct RuleBook {
    pub(super) rules: Vec<Rule>,
    by_origin: HashMap<String, Vec<usize>>,
}

impl RuleBook {
    pub fn new(rules: impl IntoIterator<Item = Rule>) -> Self {
        let mut book = Self::default();
        rules.into_iter().for_each(|rule| _ = book.push(rule));
        book
    }

    pub fn saved(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(|rule| rule.is_saved())
    }

    pub fn get(&self, number: i64) -> Result<&Rule> {
        self.place_of(number).map(|at| &self.rules[at])
    }

    pub fn approve(&mut self, number: i64, now_ms: i64) -> Result<()> {
        let at = self.place_of(number)?;
        let rule = &self.rules[at];
        ensure!(
            rule.counter_example.is_none(),
            "rule {number} gave different content at {}, so it cannot be approved",
            crate::text::printable(rule.counter_example.as_deref().unwrap_or_default())
        );
        if rule.state != State::Active {
            self.rules[at].change(State::Active, now_ms);
            // Mirrors that are joined already keep their IDs.
            let group = self.group(at);
            let version = self.rules[group.get(1).copied().unwrap_or(at)].version;
            self.set_version(&group, version);
        }
        Ok(())
    }

    pub fn reject(&mut self, number: i64, now_ms: i64) -> Result<()> {
        let at = self.place_of(number)?;
        let group = self.group(at);
        self.rules[at].change(State::Rejected, now_ms);
        // The others in its group must not serve what a rejected mirror stored.
        for at in group {
            self.set_version(&self.group(at), new_version(&self.rules[at], now_ms));
        }
        Ok(())
    }

    /// Adds the rules that are not known yet, as proposals without evidence. Returns how many.
    pub fn propose(&mut self, rules: Vec<Rule>, now_ms: i64) -> usize {
        let proposal = |Rule { kind, folder, parameters, other_folder, origin_judges, .. }: Rule| {
            let state = State::Proposed;
            Rule { kind, state, folder, parameters, other_folder, origin_judges, ..Rule::default() }
        };
        let mut add = |rule: Rule| self.find(&rule).is_none().then(|| self.add(rule, now_ms)).flatten();
        rules.into_iter().map(proposal).filter_map(&mut add).count()
    }

    /// Takes in saved rules. Of two forms of one, the later revision stands.
    pub fn merge<'a>(&mut self, others: impl IntoIterator<Item = &'a Rule>) {
        self.take_in(others, Ordering::is_gt);
    }

    /// The same for the daemon's rules, which within one revision have the newer counts.
    pub fn prefer<'a>(&mut self, others: impl IntoIterator<Item = &'a Rule>) {
        self.take_in(others, Ordering::is_ge);
    }

    fn take_in<'a>(&mut self, others: impl IntoIterator<Item = &'a Rule>, wins: fn(Ordering) -> bool) {
        for other in others {
            let Some(at) = self.find(other) else {
                self.push(other.clone());
                continue;
            };
            let ours = &mut self.rules[at];
            let rank = |rule: &Rule| (rule.is_saved(), rule.revision, rule.state);
            let number = ours.number.max(other.number);
            if wins(rank(other).cmp(&rank(ours))) {
                *ours = Rule { unaudited: ours.unaudited, ..other.clone() };
            }
            ours.number = number;
        }
    }

    /// Makes room, by forgetting the older half of what is not saved.
    pub(super) fn prune(&mut self) {
        if self.rules.len() >= MAX_RULES {
            let mut times: Vec<i64> =
                self.rules.iter().filter(|rule| !rule.is_saved()).map(|rule| rule.changed_ms).collect();
            times.sort_unstable();
            let Some(&middle) = times.get(times.len() / 2) else { return };
            let rules = std::mem::take(&mut self.rules);
            *self = Self::new(rules.into_iter().filter(|rule| rule.is_saved() || rule.changed_ms > middle));
        }
    }

    pub(super) fn of_origin(&self, origin: &str) -> impl Iterator<Item = (usize, &Rule)> + use<'_> {
        self.by_origin.get(origin).into_iter().flatten().map(|&at| (at, &self.rules[at]))
    }

    pub(super) fn find(&self, like: &Rule) -> Option<usize> {
        self.of_origin(origin_of(&like.folder)?)
            .find(|(_, rule)| rule.identity() == like.identity())
            .map(|found| found.0)
    }

    /// The rule that evidence for `wanted` counts for, which is added if it is new. `None` if it has ended.
    pub(super) fn live_rule(&mut self, wanted: Rule, now_ms: i64) -> Option<usize> {
        let Some(at) = self.find(&wanted) else { return self.add(wanted, now_ms) };
        let known = &mut self.rules[at];
        if !known.is_live() {
            if known.bars(now_ms) || known.state == State::Rejected {
                return None;
            }
            let (number, revision, version) = (known.number, known.revision + 1, new_version(known, now_ms));
            // A saved rule stays saved, so it comes back as a proposal.
            let state = if known.is_saved() { State::Proposed } else { State::Learning };
            *known = Rule { number, revision, version, state, changed_ms: now_ms, kind: known.kind, ..wanted };
        }
        Some(at)
    }

    /// The widest folder of `url` in which nothing speaks against dropping `names`.
    pub(super) fn folder_for<'a>(&self, url: &Url<'a>, names: &[String], now_ms: i64) -> Option<&'a str> {
        let concerns =
            |rule: &Rule| !rule.parameters.is_empty() && rule.parameters.iter().all(|one| names.contains(one));
        let against = || self.of_origin(url.origin).map(|found| found.1).filter(|rule| concerns(rule));
        if against().any(|rule| rule.state == State::Rejected && url.location.starts_with(&rule.folder)) {
            return None;
        }
        let examples = || against().filter(|rule| rule.bars(now_ms)).filter_map(|rule| rule.counter_example.as_ref());
        url.folders().take(MAX_DEPTH + 1).find(|folder| !examples().any(|example| example.starts_with(folder)))
    }

    /// Notes that `url` differs under other values of `names`, so that no rule for them is begun around it.
    pub(super) fn bar(&mut self, url: &Url<'_>, names: Vec<String>, now_ms: i64) {
        if self.folder_for(url, &names, now_ms).is_some() {
            let folder = url.folders().take(MAX_DEPTH + 1).last().unwrap_or_default().into();
            if let Some(at) = self.live_rule(Rule { folder, parameters: names, ..Rule::default() }, now_ms) {
                self.retire(at, url.location, now_ms);
            }
        }
    }

    /// Ends a rule, and every mirror rule that shares its IDs. Returns those that were saved.
    pub(super) fn retire(&mut self, at: usize, counter_example: &str, now_ms: i64) -> Vec<usize> {
        let mut group = self.group(at);
        for &at in &group {
            let rule = &mut self.rules[at];
            rule.counter_example = Some(counter_example.into());
            rule.change(if rule.is_saved() { State::Retired } else { State::Barred }, now_ms);
        }
        group.retain(|&at| self.rules[at].is_saved());
        group
    }

    fn add(&mut self, rule: Rule, now_ms: i64) -> Option<usize> {
        let has_room = |folder| origin_of(folder).is_some_and(|at| self.of_origin(at).count() < MAX_RULES_OF_ORIGIN);
        (self.rules.len() < MAX_RULES && rule.folders().all(has_room))
            .then(|| self.push(Rule { version: new_version(&rule, now_ms), changed_ms: now_ms, ..rule }))
    }

    fn push(&mut self, rule: Rule) -> usize {
        for origin in rule.folders().filter_map(origin_of) {
            self.by_origin.entry(origin.into()).or_default().push(self.rules.len());
        }
        self.rules.push(rule);
        self.rules.len() - 1
    }

    fn place_of(&self, number: i64) -> Result<usize> {
        let found = self.rules.iter().position(|rule| rule.number == number && rule.is_saved());
        found.with_context(|| format!("there is no rule {number}; `inkling aliases list` shows those there are"))
    }

    /// A rule, and then the active mirror rules that are linked to it by their folders.
    fn group(&self, first: usize) -> Vec<usize> {
        let is_joined = |rule: &Rule| rule.kind == Kind::Mirror && rule.state == State::Active;
        let (mut group, mut next) = (vec![first], 0);
        while let Some(member) = group.get(next).map(|&at| &self.rules[at]).filter(|rule| is_joined(rule)) {
            for folder in member.folders() {
                for (at, rule) in self.of_origin(origin_of(folder).unwrap_or_default()) {
                    if is_joined(rule) && rule.folders().any(|other| other == folder) && !group.contains(&at) {
                        group.push(at);
                    }
                }
            }
            next += 1;
        }
        group
    }

    fn set_version(&mut self, group: &[usize], version: u64) {
        for &at in group {
            let rule = &mut self.rules[at];
            (rule.revision, rule.version) = (rule.revision + i64::from(rule.version != version), version);
        }
    }
}

fn new_version(rule: &Rule, now_ms: i64) -> u64 {
    xxh3_64(format!("{rule} {} {now_ms}", rule.version).as_bytes())
}
