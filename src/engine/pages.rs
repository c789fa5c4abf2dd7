//! The pages whose structure is still to be read.

use std::collections::VecDeque;

use super::Engine;
use crate::cache::Key;
use crate::config::Mode;
use crate::features::{Access, ContentKind, Features, RoughStructure, Structure};
use crate::log::Request;

/// No larger copy is read, and no more of a compressed one is unpacked.
pub const MAX_PAGE_BYTES: u64 = 1 << 20;
/// A longer queue would bring structures too late to be of use.
const MAX_WAITING: usize = 256;
/// So many failures without one success are no accident.
const FAILURES_TO_NOTE: u64 = 20;

#[derive(Default)]
pub struct Pages {
    waiting: VecDeque<WantedPage>,
}

pub struct WantedPage {
    pub key: Key,
    /// With its query, which must stay in memory.
    pub url: String,
    pub vary_mark: String,
    pub requested_ms: i64,
}

impl Engine {
    /// Why no page is read, though the model would use them.
    fn page_obstacle(&self) -> Option<&'static str> {
        match self.config.mode {
            // Squid takes a reading for a hit, which may change what it evicts.
            Mode::Observe => Some("mode `observe` reads no pages"),
            _ if self.config.control_port.is_none() => Some("pages are read through `control_port`, which is not set"),
            _ if self.config.page_read_rate == 0 => Some("`page_read_rate` is 0"),
            _ => None,
        }
    }

    fn reads_pages(&self) -> bool {
        self.config.policy.reads_pages() && self.page_obstacle().is_none()
    }

    pub fn page_note(&self) -> Option<String> {
        let pages = self.counters.pages;
        let refusal = (pages.read == 0 && pages.unreadable >= FAILURES_TO_NOTE).then_some(
            "no page could be read from Squid; if its lines are an earlier release's, run `inkling setup --apply`",
        );
        let why = self.page_obstacle().or(refusal).filter(|_| self.config.policy.reads_pages())?;
        Some(format!("`object-features` has only the reply's part to go by: {why}"))
    }

    /// A page is read after each fetch, and after a hit if it has not been tried.
    pub(super) fn note_page(&mut self, request: &Request<'_>, features: &Features) {
        let history = &features.history;
        if history.kind != ContentKind::Html || !self.reads_pages() {
            return;
        }
        let is_tried = self.tracker.structures.get(history.url).is_some();
        let is_wanted = match request.is_hit() {
            true => !is_tried && matches!(request.status, 200 | 304),
            false => request.status == 200,
        };
        if !is_wanted {
            return;
        }
        let has_room = self.pages.waiting.len() < MAX_WAITING;
        if has_room && !is_tried {
            self.tracker.structures.set(history.url, RoughStructure::UNKNOWN);
        }
        let Some(url) = self.queries.url_of(request.url).filter(|_| has_room && history.size <= MAX_PAGE_BYTES) else {
            self.counters.pages.skipped += 1;
            return;
        };
        let vary_mark = request.hints.vary_mark;
        self.counters.pages.pending += 1;
        self.pages.waiting.push_back(WantedPage {
            key: Key { url: history.url, variant: Access::hash_variant(vary_mark) },
            url: url.into(),
            vary_mark: vary_mark.into(),
            requested_ms: features.now().time_ms,
        });
    }

    /// The caller must hand it back to `settle_page`.
    pub fn next_page(&mut self) -> Option<WantedPage> {
        if !self.reads_pages() {
            // A reload has switched the reading off.
            self.pages.waiting.clear();
            self.counters.pages.pending = 0;
        }
        if self.loading { None } else { self.pages.waiting.pop_front() }
    }

    /// Takes what was read, and lets the policy judge the page again.
    pub fn settle_page(&mut self, page: WantedPage, structure: Option<Structure>) {
        if self.loading {
            // The tracker is away.
            return self.pages.waiting.push_front(page);
        }
        let counters = &mut self.counters.pages;
        counters.pending -= 1;
        let Some(structure) = structure else {
            counters.unreadable += 1;
            return;
        };
        counters.read += 1;
        self.tracker.structures.set(page.key.url, structure.into());
        if let (Some(shadows), Some(&history)) = (&mut self.shadows, self.tracker.get(page.key.url)) {
            shadows.steering.cache.reconsider(page.key, &self.tracker.with_neighbours(history));
        }
    }
}
