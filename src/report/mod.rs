//! What a cache did, what it could do, and what to change.
//!
//! A [`Survey`] counts requests in one pass and bounded memory, and becomes a [`Report`], which is
//! the JSON. [`outline`] words it once, for the terminal and the page alike.

mod advice;
mod gain;
mod html;
mod learning;
mod mirrors;
pub mod outline;
mod survey;
mod verdict;
mod waste;
mod what_if;

use serde::Serialize;

use self::advice::Advice;
pub use self::gain::Gain;
pub use self::html::page;
use self::learning::Learning;
use self::survey::History;
pub use self::survey::Survey;
use self::verdict::Verdict;
use self::waste::Waste;
use self::what_if::WhatIf;
use crate::cache::Profile;
use crate::features::Window;
use crate::log::Summary;
use crate::policy::Objective;
use crate::threads::result_of;

/// What is known of the proxy apart from its log, and how Inkling would be set.
#[derive(Clone, Debug)]
pub struct Premises {
    pub capacity: Option<u64>,
    /// More sizes to put on the curves.
    pub other_capacities: Vec<u64>,
    /// Squid's replacement policy: `lru`, `gdsf` or `lfuda`.
    pub policy: &'static str,
    pub max_object_bytes: Option<u64>,
    pub squid: Option<Profile>,
    pub objective: Objective,
    pub write_cost: Option<f32>,
    pub window: Window,
}

#[derive(Serialize)]
pub struct Report {
    verdict: Verdict,
    lines: u64,
    malformed: u64,
    duplicates: u64,
    #[serde(flatten)]
    history: History,
    /// `None` if nothing is cacheable.
    what_if: Option<WhatIf>,
    /// `None` if there is too little to learn from.
    model: Option<Learning>,
    advice: Vec<Advice>,
    /// `None` unless the requests come from a database in which a daemon has measured it.
    gain: Option<Gain>,
}

impl Report {
    /// `progress` is told the simulations done and their number.
    pub fn new(
        survey: Survey,
        read: &Summary,
        premises: &Premises,
        gain: Option<Gain>,
        progress: impl Fn(u64, u64) + Sync,
    ) -> anyhow::Result<Self> {
        let (history, objects, hosts) = survey.finish();
        let waste = Waste::find(&history, &objects, &hosts, premises.max_object_bytes);
        let sample = objects.sampler.finish(|access| waste.never_hits(access), premises.squid.as_ref());
        let (what_if, (model, mirrors)) = std::thread::scope(|scope| {
            let aside = scope.spawn(|| (Learning::of(&sample.trace, premises.window), mirrors::find(&objects.urls)));
            let what_if = WhatIf::of(&sample, history.cacheable_traffic(), premises, progress);
            (what_if, result_of(aside.join()))
        });
        let what_if = what_if?;
        let verdict = Verdict::of(&history, what_if.as_ref(), model.is_some());
        let advice = advice::ranked(&history, what_if.as_ref(), &verdict, &waste, &mirrors);
        let Summary { lines, malformed, duplicates, .. } = *read;
        Ok(Self { verdict, lines, malformed, duplicates, history, what_if, model, advice, gain })
    }
}
