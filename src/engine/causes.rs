//! Tells the cause of each miss, by what the shadows hold.

use super::Engine;
use crate::cache::{Cause, Facts, Presence, Setting};
use crate::config::Mode;
use crate::features::Access;
use crate::log::Request;

impl Engine {
    /// Before the request is played. Returns the cause and what the origin sent, if it was a miss.
    pub(super) fn diagnose(&mut self, request: &Request<'_>, access: Option<&Access>) -> Option<(Cause, u64)> {
        let facts = Facts::of(request, access)?;
        let is_steered = self.purges() && !self.guard().falls_back();
        let presence = self.shadows.as_ref().and_then(|shadows| {
            let stock = shadows.stock()?;
            let cache = if self.config.mode == Mode::Observe { stock } else { shadows.live() };
            Some(cache.presence(&facts.access, self.tracker.now(), stock.eviction_age()))
        });
        let proxy = self.proxy.as_ref();
        let setting = Setting {
            layout: proxy.map(|proxy| &proxy.layout),
            stores_nothing: proxy.is_some_and(|proxy| proxy.stores_nothing),
            is_steered,
            is_known: self.tracker.get(facts.access.url).is_some(),
        };
        let cause = self.causes.classify(request.url, &facts, presence.unwrap_or(Presence::Unknown), setting)?.cause;
        let [requests, bytes] = &mut self.misses[cause as usize];
        (*requests, *bytes) = (*requests + 1, bytes.saturating_add(facts.origin_bytes));
        Some((cause, facts.origin_bytes))
    }
}
