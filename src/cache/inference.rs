//! Finds what a log shows only indirectly: fetches that overlapped, variants, and replies that Squid never stores.
//!
//! It goes by the past alone. What it finds holds under any policy, so every model of the cache is told.

use super::entry::Key;
use super::predictor::CacheabilityPredictor;
use crate::features::{Access, Circumstance, ReplyKind, UrlKey};

/// How many recent fetches are remembered. Two that overlap end close together.
const RECENT_FETCHES: usize = 1 << 12;

pub struct Inference {
    predictor: CacheabilityPredictor,
    /// When each ended.
    fetches: Vec<(Key, i64)>,
    /// Some logs call everything a miss, and then a miss shows nothing.
    has_seen_hit: bool,
}

impl Default for Inference {
    fn default() -> Self {
        let fetches = vec![(Key::default(), i64::MIN); RECENT_FETCHES];
        Self { predictor: CacheabilityPredictor::default(), fetches, has_seen_hit: false }
    }
}

impl Inference {
    /// Notes that the log is of a format that tells hits from misses.
    pub fn trust_misses(&mut self) {
        self.has_seen_hit = true;
    }

    pub fn tells_hits(&self) -> bool {
        self.has_seen_hit
    }

    pub fn never_hits(&self, url: UrlKey, host: u32) -> bool {
        self.predictor.never_hits(url, host)
    }

    /// Sets the request's circumstance. `was_surely_held` is whether the logging Squid had stored the
    /// object too lately to have evicted it.
    pub fn refine(&mut self, access: &mut Access, was_surely_held: bool) {
        if access.hit {
            self.has_seen_hit = true;
            return self.predictor.note_hit(access);
        }
        let overlaps = self.note_fetch(access);
        let is_plain_miss = matches!(access.circumstance, Circumstance::Usual | Circumstance::OtherVariant);
        if !self.has_seen_hit || !is_plain_miss {
            return;
        }
        if overlaps && access.circumstance == Circumstance::Usual {
            access.circumstance = Circumstance::Concurrent;
        } else if was_surely_held && matches!(access.reply, ReplyKind::Whole | ReplyKind::PartOfWhole) {
            self.predictor.note_miss(access);
            access.circumstance = Circumstance::OtherVariant;
        }
        if self.never_hits(access.url, access.place.host) {
            access.circumstance = Circumstance::Unstorable;
        }
    }

    /// Returns whether it began before the object's last fetch ended.
    fn note_fetch(&mut self, access: &Access) -> bool {
        let key = Key::of(access);
        let cell = &mut self.fetches[key.spread() as usize % RECENT_FETCHES];
        let (other, ended_ms) = std::mem::replace(cell, (key, access.time_ms));
        other == key && access.time_ms - i64::from(access.elapsed_ms) < ended_ms
    }
}
