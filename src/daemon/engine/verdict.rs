//! The answer to Squid's question, and the reason for it.

use serde::{Deserialize, Serialize};

use super::Engine;
use super::rules::Rule;
use crate::config::Mode;
use crate::features::{Place, UrlKey};
use crate::policy::Limit;
use crate::sim::size_limit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    NeverStore,
    AlwaysKeep,
    Query,
    Loading,
    UnknownCapacity,
    NoModel,
    StandingAside,
    Policy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub limit: Limit,
    pub reason: Reason,
}

impl Engine {
    /// What Squid is told about `url`.
    pub fn answer(&mut self, url: &str) -> Limit {
        let limit = if self.config.mode == Mode::Observe { Limit::Any } else { self.judge(url).limit };
        self.counters.verdicts.count(limit);
        limit
    }

    /// The verdict, whether or not the mode lets it be given. Whatever is unknown is stored as usual.
    pub fn judge(&self, url: &str) -> Verdict {
        let usual = |reason: Reason| Verdict { limit: Limit::Any, reason };
        match self.rules.find(url) {
            Some(Rule::NeverStore) => return Verdict { limit: Limit::Nothing, reason: Reason::NeverStore },
            Some(Rule::AlwaysKeep) => return usual(Reason::AlwaysKeep),
            None => {}
        }
        let key = UrlKey::of(url);
        // The log cuts queries, so nothing is ever learned of such a URL, unless Squid is set to log them.
        if url.contains('?') && (url.ends_with('?') || !self.config.full_urls && self.tracker.get(key).is_none()) {
            return usual(Reason::Query);
        }
        match &self.mirror {
            _ if self.loading => usual(Reason::Loading),
            None => usual(Reason::UnknownCapacity),
            Some(_) if self.model.is_none() && self.config.policy.model().is_some() => usual(Reason::NoModel),
            Some(mirror) if mirror.cache.stands_aside => usual(Reason::StandingAside),
            Some(mirror) => {
                let limit = size_limit(&mirror.cache, &self.tracker.preview(key, Place::of(url)));
                Verdict { limit, reason: Reason::Policy }
            }
        }
    }
}
