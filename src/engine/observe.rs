//! Takes in one line of the log.

use super::Engine;
use super::blueprint::recalled;
use super::rules::Rule;
use super::shadows::Whereabouts;
use crate::cache::{Entry, Key};
use crate::config::Mode;
use crate::features::{Access, Circumstance, Features, History, ReplyKind, UrlKey};
use crate::log::Request;
use crate::policy::Limit;
use crate::steering::Evidence;

impl Engine {
    /// Returns what a learner may learn from the request.
    pub fn observe(&mut self, request: &Request<'_>) -> Option<Features> {
        self.counters.log.requests += 1;
        if request.hints.limit.is_some() {
            self.hides_queries = request.hints.hides_queries;
            self.inference.trust_misses();
        }
        let needs_alias = self.observe_alias(request);
        let Some(mut access) = Access::of(request, self.client_salt) else {
            self.pass_over(request);
            return None;
        };
        self.counters.log.count(&access);
        let miss = self.diagnose(request, Some(&access));
        self.has_seen_collapse |= access.circumstance == Circumstance::Collapsed;
        let was_surely_held = self.was_surely_held(request, &access);
        self.inference.refine(&mut access, was_surely_held);
        if self.is_held_by_another_worker(&access) {
            access.circumstance = Circumstance::OtherVariant;
        }
        let evidence = self.evidence(request, &access);
        self.learn_from_surprise(&access, evidence);
        let features = self.tracker.observe(&access);

        let (purges, url) = (self.purges(), self.queries.url_of(request.url));
        let mut difference = None;
        let asked_as = request.asked_as();
        match (&mut self.shadows, self.rules.find(self.queries.url_of(asked_as).unwrap_or(asked_as))) {
            (None, _) => {}
            (Some(shadows), None) => {
                let hints = &request.hints;
                // A native line does not say whether the reply has `Vary`.
                let is_exact = !hints.varies_by_unlogged
                    && (access.variant != 0 || shadows.live().variants(access.url).is_empty());
                let whereabouts = url.filter(|_| is_exact).map(|url| Whereabouts { url, vary_mark: hints.vary_mark });
                let step = shadows.observe(&access, &features, evidence, whereabouts, purges);
                self.announcements.extend(step.change.map(|change| change.to_string()));
                difference = step.stock_hit;
            }
            (Some(shadows), Some(rule)) => {
                shadows.forget(Key::of(&access));
                // A stock Squid knows no rules, so what they cost or gain is counted too.
                difference = shadows
                    .steering
                    .stock
                    .as_mut()
                    .and_then(|stock| stock.observe(&access, &features))
                    .map(|(_, hit)| hit);
                if rule == Rule::AlwaysKeep {
                    shadows.pin(&features);
                }
            }
        }
        let one_in = self.shadows.as_ref().and_then(|shadows| shadows.stock()).map_or(1, |stock| stock.one_in());
        let (is_steered, tick) = (self.is_steered(request), features.now().tick);
        if let Some(totals) = self.gain.count(request, miss, is_steered, tick)
            && let Some(stock_hit) = difference.filter(|_| access.reply != ReplyKind::NotModified)
        {
            // The stock shadow goes by store IDs too, though a stock Squid has none of Inkling's.
            totals.compare(access.hit, stock_hit && !needs_alias, access.fetched_bytes(features.history.size), one_in);
        }
        self.note_page(request, &features);
        self.check_memory();
        Some(features)
    }

    /// For a request that teaches nothing, though it may take space or free some.
    fn pass_over(&mut self, request: &Request<'_>) {
        let (is_steered, now) = (self.is_steered(request), self.tracker.now());
        let miss = self.diagnose(request, None);
        self.gain.count(request, miss, is_steered, now.tick + 1);
        let Some(shadows) = &mut self.shadows else { return };
        if request.hints.forbids_storing || (request.method == "PURGE" && request.status == 200) {
            shadows
                .forget(Key { url: UrlKey::of(request.url), variant: Access::hash_variant(request.hints.vary_mark) });
        } else if let (Some(access), Some(stock)) = (Access::of_cut_query(request), &mut shadows.steering.stock) {
            let history = History::seen_once(access.url, access.place, access.bytes, now);
            stock.cache.apply(&access, &self.tracker.with_neighbours(history), true, |_| {});
        }
    }

    /// Lines from before Inkling's log began are those of a stock Squid.
    fn is_steered(&self, request: &Request<'_>) -> bool {
        let is_past = self.config.hit_log.is_some() && request.hints.limit.is_none() && !request.hints.sized_elsewhere;
        self.config.mode != Mode::Observe && !is_past
    }

    /// Whether Squid was to store the object too lately for its own policy to have evicted it.
    fn was_surely_held(&self, request: &Request<'_>, access: &Access) -> bool {
        let Some((shadows, stock)) = self.shadows.as_ref().and_then(|shadows| Some((shadows, shadows.stock()?))) else {
            return false;
        };
        let cache = if self.config.mode == Mode::Observe { stock } else { shadows.live() };
        let is_young = |age: u32| stock.eviction_age().is_none_or(|usual| age < usual / 2);
        // Where the log names the very object, and that has had a hit, a miss may be our own fault and gets no excuse.
        let is_ours = self.is_steered(request) && request.hints.limit.is_some() && !request.hints.varies_by_unlogged;
        let is_excused = |entry: &Entry| is_young(entry.age(self.tracker.now())) && !(is_ours && entry.has_had_hit());
        !access.hit && !cache.is_erratic() && cache.get(Key::of(access)).is_some_and(is_excused)
    }

    /// The shadows take all workers' stores for one. So a miss on what is believed held is that of a worker
    /// which lacks a copy, under any policy, and no mistake of ours.
    fn is_held_by_another_worker(&self, access: &Access) -> bool {
        self.proxy.as_ref().is_some_and(|proxy| !proxy.has_one_worker)
            && self.inference.tells_hits()
            && !access.hit
            && access.circumstance == Circumstance::Usual
            && self.shadows.as_ref().is_some_and(|shadows| shadows.live().get(Key::of(access)).is_some())
    }

    fn evidence(&mut self, request: &Request<'_>, access: &Access) -> Evidence {
        let held = self.shadows.as_ref().is_some_and(|shadows| shadows.live().get(Key::of(access)).is_some());
        let admits = |engine: &Self| {
            let url = engine.queries.url_of(request.asked_as()).unwrap_or(request.asked_as());
            engine.judge_afresh(url, request.url, access.reply != ReplyKind::Whole).limit.allows(access.bytes)
        };
        if self.config.mode == Mode::Observe || !self.inference.tells_hits() {
            return Evidence::None { admitted: held || admits(self) };
        }
        if self.refusals.take_check(access.url) && access.variant == 0 {
            self.counters.verdicts.check(access.hit);
        }
        if access.hit {
            return Evidence::Hit;
        }
        let Some(told) = request.hints.limit else {
            return Evidence::Miss { admitted: !self.is_steered(request) || admits(self) };
        };
        // A reply that does not state its size passes every rung.
        let admitted = Limit::parse(told).is_none_or(|limit| limit.allows(request.hints.content_length.unwrap_or(0)));
        if !admitted && !held && access.reply == ReplyKind::Whole {
            self.refusals.note_logged(access.url, self.requests_for(access.url));
        }
        Evidence::Miss { admitted }
    }

    /// Compares what Squid did with what the live shadow expected.
    fn learn_from_surprise(&mut self, access: &Access, evidence: Evidence) {
        let Some(shadows) = self.shadows.as_mut().filter(|shadows| shadows.live().is_sampled(access.url)) else {
            return;
        };
        let key = shadows.live().key_of(access);
        let entry = shadows.live().get(key).copied();
        if let Some(entry) = &entry {
            self.tracker.recall(recalled(entry, access.place, self.tracker.now()));
        }
        let is_plain = access.circumstance == Circumstance::Usual && access.reply == ReplyKind::Whole;
        if is_plain && !matches!(evidence, Evidence::None { .. }) {
            self.counters.shadow.count(access.hit, entry.is_some());
            if !access.hit && entry.is_some_and(|entry| entry.is_fresh(access.time_ms) != Some(false)) {
                shadows.lose(key);
            }
        }
    }
}
