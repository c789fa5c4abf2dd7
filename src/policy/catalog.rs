//! Policies by name. `docs/policies.md` describes each.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result, anyhow};
use clap::ValueEnum;

use super::classic::{self, Fifo, LruMin, Random, S3Fifo, SecondHit, Sieve, WTinyLfu};
use super::learned::{Learned, LearnedAdmission};
use super::lru::Lru;
use super::papers::{self, Acash, Acme, Combiner, Icwcs, LowestChance, Spy, WeightRanking};
use super::{Policy, Settings};
use crate::model::ModelKind;
use crate::text::{closest, printable};

#[derive(Clone, Copy, Debug)]
enum Recipe {
    Plain(fn(Settings) -> Box<dyn Policy>),
    Asking(ModelKind, fn(Settings) -> Box<dyn Policy>),
    Combined(ModelKind, Combiner),
    Icwcs { short_term_percent: u8 },
}

use Recipe::{Asking, Combined, Plain};

/// The first is the default.
const NAMED: &[(&str, Recipe)] = &[
    ("learned", Asking(ModelKind::Hazard, |settings| Box::new(Learned::new(settings)))),
    ("learned-admission", Asking(ModelKind::Hazard, |settings| Box::new(LearnedAdmission::new(settings)))),
    ("lru", Plain(|_| Box::new(Lru::default()))),
    ("gdsf", Plain(|_| Box::new(classic::gdsf()))),
    ("lfuda", Plain(|_| Box::new(classic::lfuda()))),
    ("second-hit", Plain(|_| Box::new(SecondHit::default()))),
    ("s3fifo", Plain(|settings| Box::new(S3Fifo::new(settings)))),
    ("sieve", Plain(|_| Box::new(Sieve::default()))),
    ("w-tinylfu", Plain(|settings| Box::new(WTinyLfu::new(settings)))),
    ("fifo", Plain(|_| Box::new(Fifo::default()))),
    ("random", Plain(|_| Box::new(Random::default()))),
    ("lfu", Plain(|_| Box::new(classic::lfu()))),
    ("size", Plain(|_| Box::new(classic::size()))),
    ("gds", Plain(|_| Box::new(classic::gds()))),
    ("lru-min", Plain(|_| Box::new(LruMin::default()))),
    ("wrp", Plain(|_| Box::new(WeightRanking::wrp()))),
    ("awrp", Plain(|_| Box::new(WeightRanking::awrp()))),
    ("nb-awrp-da", Combined(ModelKind::NaiveBayes, Combiner::AwrpDa)),
    ("rft-lru", Combined(ModelKind::RandomForest, Combiner::Lru)),
    ("rft-gdsf", Combined(ModelKind::RandomForest, Combiner::Gdsf)),
    ("logistic-reaccess", Asking(ModelKind::Logistic, |_| Box::new(LowestChance::default()))),
    ("fuzzy", Plain(|_| Box::new(papers::fuzzy()))),
    ("acash", Plain(|settings| Box::new(Acash::new(settings)))),
    ("acme", Plain(|settings| Box::new(Acme::new(settings)))),
    ("icwcs", Recipe::Icwcs { short_term_percent: Icwcs::DEFAULT_SHORT_TERM_PERCENT }),
    ("nnpcr", Asking(ModelKind::NeuralBp, |_| Box::new(LowestChance::default()))),
    ("spy", Asking(ModelKind::NeuralPso, |_| Box::new(Spy::default()))),
];

/// A policy that is known to exist.
#[derive(Clone, Debug)]
pub struct PolicyName {
    name: String,
    recipe: Recipe,
}

impl PolicyName {
    /// Every policy with a name of its own, which leaves out most of those written with a `+`.
    pub fn all() -> Vec<Self> {
        NAMED.iter().map(|&(name, recipe)| Self { name: name.to_owned(), recipe }).collect()
    }

    /// Squid's default.
    pub fn lru() -> Self {
        Self { name: "lru".into(), recipe: Plain(|_| Box::new(Lru::default())) }
    }

    pub fn build(&self, settings: Settings) -> Box<dyn Policy> {
        match self.recipe {
            Plain(build) | Asking(_, build) => build(settings),
            Combined(_, combiner) => combiner.build(),
            Recipe::Icwcs { short_term_percent } => Box::new(Icwcs::new(settings, short_term_percent)),
        }
    }

    /// The kind of model that the policy asks, if any.
    pub fn model(&self) -> Option<ModelKind> {
        match self.recipe {
            Plain(_) => None,
            Asking(kind, _) | Combined(kind, _) => Some(kind),
            Recipe::Icwcs { .. } => Some(ModelKind::Anfis),
        }
    }

    pub fn reads_pages(&self) -> bool {
        self.model().is_some_and(ModelKind::reads_pages)
    }

    /// The form of this policy that leaves eviction to Squid.
    pub fn without_eviction(&self) -> Self {
        let admission = "learned-admission".parse().ok().filter(|_| *self == Self::default());
        admission.unwrap_or_else(|| self.clone())
    }

    pub fn is_squids(&self) -> bool {
        matches!(&*self.to_string(), "lru" | "gdsf" | "lfuda")
    }

    pub fn leaves_eviction_to_squid(&self) -> bool {
        self.is_squids() || *self == Self::default().without_eviction()
    }

    /// Whether it matters that Squid trims its store only once a second. Under GDSF a large newcomer
    /// is the very next victim, so that second is its only chance of a hit.
    pub fn gains_from_late_trims(&self) -> bool {
        self.name == "gdsf"
    }

    /// Whether it runs under the guard in a simulation. The papers' systems run bare, so that their figures are their own.
    pub fn is_guarded(&self) -> bool {
        self.model() == Some(ModelKind::Hazard)
    }

    /// The policy over which this one's enhancement ratio is measured. Only `lru` has none.
    pub fn baseline(&self) -> Option<Self> {
        let name = if let Combined(_, combiner) = self.recipe { combiner.baseline() } else { "lru" };
        name.parse().ok().filter(|baseline| baseline != self)
    }
}

impl FromStr for PolicyName {
    type Err = Error;

    fn from_str(typed: &str) -> Result<Self> {
        let name = typed.trim().to_ascii_lowercase();
        let recipe = if let Some((classifier, combiner)) = name.split_once('+') {
            let kinds = ModelKind::value_variants().iter().filter_map(|&kind| Some((kind.to_possible_value()?, kind)));
            let kinds: Vec<_> = kinds.collect();
            let kinds: Vec<_> = kinds.iter().map(|(value, kind)| (value.get_name(), *kind)).collect();
            let combiners = Combiner::ALL.map(|combiner| (combiner.name(), combiner));
            Combined(find("classifier", classifier, &kinds)?, find("policy after the +", combiner, &combiners)?)
        } else if let Some(percent) = name.strip_prefix("icwcs:") {
            let percent = percent.parse().ok().filter(|percent| (1..100).contains(percent));
            let advice = "after `icwcs:` comes the short-term cache's share, from 1 to 99 percent, as in icwcs:30";
            Recipe::Icwcs { short_term_percent: percent.context(advice)? }
        } else {
            find("policy", &name, NAMED).map_err(|error| anyhow!("{error}, or a pair such as random-forest+lru"))?
        };
        Ok(Self { name, recipe })
    }
}

fn find<T: Copy>(what: &str, typed: &str, known: &[(&str, T)]) -> Result<T> {
    known.iter().find(|(name, _)| *name == typed).map(|&(_, value)| value).with_context(|| {
        let names: Vec<&str> = known.iter().map(|&(name, _)| name).collect();
        let guess = closest(typed, names.clone()).map(|name| format!(" (did you mean `{name}`?)"));
        format!("unknown {what} `{}`{}; choose from {}", printable(typed), guess.unwrap_or_default(), names.join(", "))
    })
}

impl PartialEq for PolicyName {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for PolicyName {}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

impl Default for PolicyName {
    fn default() -> Self {
        let (name, recipe) = NAMED[0];
        Self { name: name.to_owned(), recipe }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: &str) -> PolicyName {
        name.parse().unwrap()
    }

    #[test]
    fn every_name_reads_back() {
        assert_eq!(PolicyName::default(), named("learned"));
        for policy in PolicyName::all() {
            assert_eq!(named(&policy.to_string().to_uppercase()), policy);
        }
    }

    #[test]
    fn a_pair_names_its_model_and_its_baseline() {
        for (name, model, baseline) in [
            ("random-forest+lru", ModelKind::RandomForest, "lru"),
            ("rft-gdsf", ModelKind::RandomForest, "gdsf"),
            ("nb-awrp-da", ModelKind::NaiveBayes, "awrp"),
            ("anfis+da", ModelKind::Anfis, "lfuda"),
            ("hazard+gds", ModelKind::Hazard, "gds"),
            ("icwcs:30", ModelKind::Anfis, "lru"),
        ] {
            assert_eq!((named(name).model(), named(name).baseline()), (Some(model), Some(named(baseline))));
        }
        assert_eq!((named("lru").model(), named("lru").baseline()), (None, None));
    }

    #[test]
    fn a_mistake_gets_advice() {
        for (typed, advice) in [
            ("seive", "did you mean `sieve`?"),
            ("random-forrest+lru", "did you mean `random-forest`?"),
            ("tree+fifo", "lru, gds, gdsf, da, awrp-da"),
            ("icwcs:100", "from 1 to 99"),
            ("", "random-forest+lru"),
        ] {
            let error = typed.parse::<PolicyName>().unwrap_err().to_string();
            assert!(error.contains(advice), "{error}");
        }
    }
}
