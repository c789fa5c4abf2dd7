//! The answer to Squid's question, and the reason for it.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::Engine;
use super::queries::Queries;
use super::rules::Rule;
use crate::aliases::Decision;
use crate::config::Mode;
use crate::features::{Place, UrlKey};
use crate::log::as_squid_keys_it;
use crate::policy::Limit;
use crate::squid::wire::{Alias, Answer, Manner};
use crate::steering::size_limit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    NeverStore,
    AlwaysKeep,
    Query,
    Loading,
    UnknownCapacity,
    NoModel,
    #[serde(rename = "standing_aside")]
    FallingBack,
    /// A refusal would make each waiting client fetch for itself.
    CollapsedForwarding,
    /// Each refused range may fetch the whole object.
    Range,
    /// It was refused once, and is wanted again before the log has shown that.
    AskedAgain,
    Policy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub limit: Limit,
    pub reason: Reason,
}

impl Verdict {
    fn as_usual(reason: Reason) -> Self {
        Self { limit: Limit::Any, reason }
    }
}

impl Engine {
    /// What Squid is told about `url`.
    pub fn answer(&mut self, url: &str, manner: Manner) -> Answer {
        self.answer_under(url, None, manner)
    }

    /// The same where Squid's own helper may have given it a store ID.
    pub fn answer_under(&mut self, url: &str, store_id: Option<&str>, manner: Manner) -> Answer {
        let url: Cow<'_, str> = if manner.is_rewritten { as_squid_keys_it(url).into() } else { url.into() };
        let (name, id) = match manner.takes_id {
            true => self.queries.name(&url, self.config.full_urls),
            false => (Queries::plain_name(&url), None),
        };
        let decision = if manner.is_joinable { self.decide_alias(&url, &name) } else { Decision::Pass };
        let alias = match (&decision, store_id.filter(|store_id| *store_id != url)) {
            (Decision::Join(store_id), _) => self.order_alias(&url, store_id),
            (_, Some(store_id)) => self.name_store_id(store_id).map(|name| Alias { name, ..Alias::default() }),
            _ => None,
        };
        if let Some(id) = id.filter(|_| self.config.mode == Mode::Steer && !matches!(decision, Decision::Join(_))) {
            self.queries.remember(id, &url, self.budget().query_bytes);
        }
        let name = alias.as_ref().map_or(&*name, |alias| &alias.name);
        let is_judged = self.config.mode != Mode::Observe && decision != Decision::Sample;
        let limit = if is_judged { self.judge(&url, name, manner.is_range).limit } else { Limit::Any };
        if limit != Limit::Any {
            let key = UrlKey::of(name);
            self.refusals.note_answer(key, self.requests_for(key));
        }
        self.counters.verdicts.count(limit);
        Answer { limit, id, alias }
    }

    /// The name under which the engine knows a URL that the administrator typed.
    pub fn name_of<'a>(&self, url: &'a str) -> Cow<'a, str> {
        let (hidden, plain) = (self.queries.name(url, self.config.full_urls).0, Queries::plain_name(url));
        let is_known = |name: &str| self.tracker.get(UrlKey::of(name)).is_some();
        if is_known(&hidden) || self.hides_queries && !is_known(&plain) { hidden } else { plain }
    }

    /// The verdict, whether or not the mode lets it be given. Whatever is unknown is stored as usual.
    pub fn judge(&self, url: &str, name: &str, is_range: bool) -> Verdict {
        let key = UrlKey::of(name);
        match self.judge_afresh(url, name, is_range) {
            Verdict { limit, reason: Reason::Policy }
                if limit != Limit::Any && self.refusals.is_unheard_of(key, self.requests_for(key)) =>
            {
                Verdict::as_usual(Reason::AskedAgain)
            }
            verdict => verdict,
        }
    }

    /// The same as if Squid had not asked before.
    pub(super) fn judge_afresh(&self, url: &str, name: &str, is_range: bool) -> Verdict {
        match self.rules.find(url) {
            Some(Rule::NeverStore) => return Verdict { limit: Limit::Nothing, reason: Reason::NeverStore },
            Some(Rule::AlwaysKeep) => return Verdict::as_usual(Reason::AlwaysKeep),
            None => {}
        }
        let key = UrlKey::of(name);
        // Without an ID nothing is ever learned of such a URL, unless Squid is set to log queries.
        let is_unlogged = || !self.config.full_urls && !name.contains("?#") && self.tracker.get(key).is_none();
        Verdict::as_usual(match &self.shadows {
            _ if name.contains('?') && (name.ends_with('?') || is_unlogged()) => Reason::Query,
            _ if self.loading => Reason::Loading,
            None => Reason::UnknownCapacity,
            Some(_) if self.model.is_none() && self.config.policy.model().is_some() => Reason::NoModel,
            Some(shadows) if shadows.live().falls_back => Reason::FallingBack,
            Some(_) if self.collapses() => Reason::CollapsedForwarding,
            Some(_) if is_range => Reason::Range,
            Some(shadows) => {
                let limit = size_limit(shadows.live(), &self.tracker.preview(key, Place::of(name)));
                return Verdict { limit, reason: Reason::Policy };
            }
        })
    }

    pub(super) fn requests_for(&self, url: UrlKey) -> u32 {
        self.tracker.get(url).map_or(0, |history| history.requests)
    }
}
