//! Requests on their way into the database.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::HashTable;

use crate::features::{Access, ContentKind, UrlKey};
use crate::log::Request;
use crate::store::outcome::{OutcomeRow, Traits};
use crate::store::request_row::{Clues, LATEST_TIME_MS, RequestRow};

/// A petabyte. Sums of sizes up to this stay far from overflowing.
const MAX_BYTES: u64 = 1 << 50;
/// A longer method, result code or type is junk, and is cut.
const MAX_LABEL: usize = 128;

/// What became of a request when it met those already stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    New,
    Duplicate,
    /// Retention had deleted it. It is stored again, and the totals have it already.
    Restored,
}

#[derive(Clone, Debug)]
pub struct Pending {
    pub row: RequestRow,
    /// Its place in `Batch::outcomes`.
    pub outcome: usize,
    pub fate: Fate,
    url: Range<usize>,
}

/// Owns its text and needs no connection, so one thread can fill it and another store it.
pub struct Batch {
    pub(super) requests: Vec<Pending>,
    pub(super) outcomes: Vec<OutcomeRow>,
    outcome_index: HashTable<(u64, usize)>,
    urls: String,
    client_salt: u64,
}

impl Batch {
    /// Few enough to stay in the processor's cache.
    const FULL_REQUESTS: usize = 1 << 12;
    const FULL_TEXT: usize = 4 << 20;

    pub fn new(client_salt: u64) -> Self {
        Self {
            requests: Vec::new(),
            outcomes: Vec::new(),
            outcome_index: HashTable::new(),
            urls: String::new(),
            client_salt,
        }
    }

    pub fn len(&self) -> usize {
        self.requests.len()
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// The bytes that the URLs take.
    pub fn text_size(&self) -> usize {
        self.urls.len()
    }

    pub(super) fn memory(&self) -> usize {
        self.len() * size_of::<Pending>() + self.text_size()
    }

    /// Whether it is large enough to be worth handing to another thread.
    pub(super) fn is_full(&self) -> bool {
        self.len() >= Self::FULL_REQUESTS || self.text_size() >= Self::FULL_TEXT
    }

    pub fn push(&mut self, request: &Request<'_>) {
        let cacheable = Access::of(request, self.client_salt);
        let mut access = cacheable.unwrap_or_else(|| Access {
            url: UrlKey::of(request.url),
            time_ms: request.time_ms,
            client: Access::hash_client(request.client, self.client_salt),
            bytes: request.bytes,
            elapsed_ms: request.elapsed_ms,
            hit: request.is_hit(),
            validator: request.hints.validator,
            ..Access::default()
        });
        access.time_ms = access.time_ms.clamp(0, LATEST_TIME_MS);
        (access.bytes, access.sent) = (access.bytes.min(MAX_BYTES), request.bytes.min(MAX_BYTES));
        let traits = Traits { cacheable: cacheable.is_some(), hit: access.hit, whole: access.whole };
        let outcome = self.outcome([request.method, request.result, request.content_type], request.status, traits);
        self.add(
            RequestRow { access, clues: Clues::of(&request.hints), ..RequestRow::default() },
            outcome,
            request.url,
        );
    }

    pub(super) fn url(&self, request: &Pending) -> &str {
        &self.urls[request.url.clone()]
    }

    pub(super) fn is_cacheable(&self, request: &Pending) -> bool {
        self.outcomes[request.outcome].traits.cacheable
    }

    pub(super) fn stored_cacheable(&self) -> impl Iterator<Item = &Pending> {
        self.requests.iter().filter(|request| request.fate != Fate::Duplicate && self.is_cacheable(request))
    }

    /// Puts the requests in time order. Those of one millisecond stay in the order of the log.
    pub(super) fn sort(&mut self) {
        self.requests.sort_by_key(|request| request.row.access.time_ms);
    }

    /// Takes all but the latest few requests, in time order. Squid's workers write slightly out of
    /// order, so the next lines may belong before those.
    pub(super) fn take_settled(&mut self) -> Self {
        self.sort();
        let mut settled = std::mem::replace(self, Self::new(self.client_salt));
        self.requests.reserve(settled.len());
        self.urls.reserve(settled.urls.len());
        for request in settled.requests.split_off(settled.len() - settled.len() / 8) {
            self.copy(&settled, &request);
        }
        settled
    }

    pub(super) fn copy(&mut self, from: &Self, request: &Pending) {
        let OutcomeRow { method, result, content_type, status, traits, .. } = &from.outcomes[request.outcome];
        let outcome = self.outcome([method, result, content_type], *status, *traits);
        self.add(request.row, outcome, from.url(request));
    }

    fn add(&mut self, row: RequestRow, outcome: usize, url: &str) {
        let start = self.urls.len();
        self.urls.push_str(url);
        self.requests.push(Pending { row, outcome, fate: Fate::New, url: start..self.urls.len() });
    }

    fn outcome(&mut self, labels: [&str; 3], status: u16, traits: Traits) -> usize {
        let labels @ [method, result, content_type] = labels.map(cut);
        let hash = foldhash::fast::FixedState::default().hash_one((labels, status, traits));
        let is_same = |&(_, index): &(u64, usize)| {
            let other = &self.outcomes[index];
            // Comparing two empty strings, whose pointers dangle, is very slow on some processors.
            let is_same_type =
                other.content_type.is_empty() && content_type.is_empty() || other.content_type == content_type;
            (other.status, other.traits) == (status, traits)
                && other.method == method
                && other.result == result
                && is_same_type
        };
        if let Some(&(_, index)) = self.outcome_index.find(hash, is_same) {
            return index;
        }
        self.outcome_index.insert_unique(hash, (hash, self.outcomes.len()), |entry| entry.0);
        self.outcomes.push(OutcomeRow {
            method: method.into(),
            result: result.into(),
            status,
            content_type: content_type.into(),
            kind: ContentKind::of_media_type(content_type),
            traits,
        });
        self.outcomes.len() - 1
    }
}

fn cut(label: &str) -> &str {
    if label.len() <= MAX_LABEL {
        return label;
    }
    (0..=MAX_LABEL).rev().find_map(|end| label.get(..end)).unwrap_or_default()
}
