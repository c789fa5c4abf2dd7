//! What a cache did, what it could do, and what to change.
//!
//! A [`Survey`] counts requests in one pass and bounded memory, and becomes a [`Report`], which is
//! the JSON. [`outline`] words it once, for the terminal and the page alike.

mod advice;
pub mod fleet;
mod gain;
mod html;
mod learning;
pub mod outline;
mod premises;
mod survey;
mod verdict;
mod waste;
mod what_if;

use serde::Serialize;

use self::advice::Advice;
pub use self::gain::Gain;
pub use self::html::page;
use self::learning::Learning;
pub use self::premises::Premises;
pub use self::survey::{
    Class, Findings, History, MissCause, Misses, Ranking, Reach, Survey, Thinning, Times, Totals, Traffic, Writer,
};
use self::verdict::{Answer, Verdict};
use self::waste::Waste;
use self::what_if::WhatIf;
use crate::aliases::{self, Rule, RuleBook};
use crate::log::Summary;
use crate::threads::result_of;

#[derive(Serialize)]
pub struct Report {
    verdict: Verdict,
    /// Empty if the log does not tell hits from misses.
    miss_causes: Vec<MissCause>,
    settings: Premises,
    lines: u64,
    malformed: u64,
    duplicates: u64,
    logged_twice: u64,
    #[serde(flatten)]
    history: History,
    /// `None` if too little is cacheable.
    what_if: Option<WhatIf>,
    /// `None` if there is too little to learn from.
    model: Option<Learning>,
    advice: Vec<Advice>,
    /// `None` unless the requests come from a database in which a daemon has measured it.
    gain: Option<Gain>,
    /// Only where a fleet gave a sample of the URLs in place of all requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    sampled_one_in: Option<u64>,
    /// Only from a database or a fleet that has such rules.
    #[serde(skip_serializing_if = "Option::is_none")]
    aliases: Option<AliasRules>,
}

#[derive(Serialize)]
struct AliasRules {
    #[serde(flatten)]
    summary: aliases::Summary,
    /// Those with the most bytes at stake first.
    rules: Vec<Rule>,
}

impl Report {
    /// `progress` is told the simulations done and their number.
    pub fn new(
        Findings { history, hosts, mut objects, thinning }: Findings,
        read: &Summary,
        premises: Premises,
        gain: Option<Gain>,
        progress: impl Fn(u64, u64) + Sync,
    ) -> anyhow::Result<Self> {
        let sampler = std::mem::take(&mut objects.sampler);
        let mut miss_causes = if history.has_result_codes { objects.misses.causes() } else { Vec::new() };
        if thinning.halvings > 0 {
            MissCause::scale(&mut miss_causes, history.total);
        }
        let waste = Waste::find(&history, &objects, &hosts, premises.max_object_bytes);
        let sample = sampler.finish(|access| waste.never_hits(access), premises.plan().squid.as_ref(), thinning);
        let (what_if, (model, advice)) = std::thread::scope(|scope| {
            let aside = scope.spawn(|| {
                let advice = advice::on_objects(&objects.urls, &miss_causes, &waste, &sample, &premises);
                (Learning::of(&sample, premises.window), advice)
            });
            let what_if = WhatIf::of(&sample, history.cacheable_traffic(), &premises, progress);
            (what_if, result_of(aside.join()))
        });
        let what_if = what_if?;
        let measured = gain.as_ref().and_then(|gain| Verdict::measured(&gain.saved));
        let is_steered = measured.is_some();
        let verdict = measured.unwrap_or_else(|| Verdict::of(&history, what_if.as_ref(), model.is_some(), &premises));
        let advises_inkling = !is_steered && verdict.answer != Answer::No;
        let advice = advice::ranked(advice, &history, what_if.as_ref(), advises_inkling, &premises);
        let (&Summary { lines, malformed, duplicates, logged_twice, .. }, settings) = (read, premises);
        Ok(Self {
            verdict,
            miss_causes,
            settings,
            lines,
            malformed,
            duplicates,
            logged_twice,
            history,
            what_if,
            model,
            advice,
            gain,
            sampled_one_in: (thinning.halvings > 0).then(|| thinning.one_in()),
            aliases: None,
        })
    }

    pub fn with_aliases(self, book: &RuleBook) -> Self {
        let mut rules: Vec<Rule> = book.saved().cloned().collect();
        rules.sort_by_key(|rule| std::cmp::Reverse(rule.bytes_at_stake()));
        Self { aliases: (!rules.is_empty()).then(|| AliasRules { summary: aliases::Summary::of(book), rules }), ..self }
    }
}
