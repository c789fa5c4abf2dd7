//! How Squid answered the repeated requests for each URL.

use crate::features::{Access, Circumstance, ReplyKind};
use crate::log::Validator;

/// Gaps between two requests for a URL, counted in requests, go in bins that grow fourfold.
const BINS: usize = 12;
/// Reloads and expiry make some misses of any object.
const MAX_HIT_CHANCE: f64 = 0.9;
/// The headers of two replies with the same body differ by less.
const SIZE_JITTER: u64 = 100;

#[derive(Default)]
pub struct UrlNotes {
    /// Zero until a whole reply is seen.
    pub size: u64,
    pub range_misses: u32,
    /// Two of its fetches differed in size or in validator.
    pub has_changed: bool,
    /// An expired copy was fetched anew. It may have changed, or the origin cannot revalidate.
    pub was_replaced: bool,
    validator: Validator,
    last_tick: u64,
    last_end_ms: i64,
    /// Misses that came after a whole reply, by their gap.
    refetches: [u32; BINS],
}

impl UrlNotes {
    pub fn refetches(&self) -> u64 {
        self.refetches.iter().copied().map(u64::from).sum()
    }

    pub fn refetched_bytes(&self) -> u64 {
        self.refetches().saturating_mul(self.size)
    }
}

/// How often this Squid hit after each gap, on URLs that it had already shown it can cache.
#[derive(Default)]
pub struct Repeats {
    tick: u64,
    hits_and_tries: [(u64, u64); BINS],
}

impl Repeats {
    /// `had_hit` is about the URL before this request. A miss that `is_excused` proves nothing.
    pub fn observe(&mut self, access: &Access, url: &mut UrlNotes, had_hit: bool, is_excused: bool, is_range: bool) {
        self.tick += 1;
        // A request that began before the last one ended could not have found its reply.
        let is_repeat = url.size > 0 && access.time_ms - i64::from(access.elapsed_ms) >= url.last_end_ms;
        if is_repeat && (access.hit || access.whole && access.reply != ReplyKind::Part && !is_excused) {
            let bin = (((self.tick - url.last_tick).ilog2() / 2) as usize).min(BINS - 1);
            url.refetches[bin] = url.refetches[bin].saturating_add(u32::from(!access.hit));
            if had_hit {
                let (hits, tries) = self.hits_and_tries[bin];
                self.hits_and_tries[bin] = (hits + u64::from(access.hit), tries + 1);
            }
        }
        if !access.hit {
            let differs = access.bytes.abs_diff(url.size) > SIZE_JITTER || access.validator != url.validator;
            url.has_changed |= access.whole && url.size > 0 && differs;
            url.was_replaced |= access.circumstance == Circumstance::Changed;
            url.range_misses = url.range_misses.saturating_add(u32::from(access.reply == ReplyKind::Part && is_range));
            url.validator = access.validator;
        }
        if access.whole {
            (url.size, url.last_tick, url.last_end_ms) = (access.bytes.max(1), self.tick, access.time_ms);
        }
    }

    /// Gives the chance that an object which Squid can cache would miss as a URL did. It is 1 for
    /// every URL of a log without hits, which shows nothing about what could hit.
    pub fn chance_of_misses(&self) -> impl Fn(&UrlNotes) -> f64 + use<> {
        let mut hit_chances = [0.0; BINS];
        let mut shorter = 0.0;
        for (chance, &(hits, tries)) in hit_chances.iter_mut().zip(&self.hits_and_tries) {
            // A bin with few tries leans on the one before it, marked down for the longer wait.
            *chance = ((hits as f64 + 2.0 * 0.7 * shorter) / (tries as f64 + 2.0)).min(MAX_HIT_CHANCE);
            shorter = *chance;
        }
        for bin in (1..BINS).rev() {
            hit_chances[bin - 1] = hit_chances[bin - 1].max(hit_chances[bin]);
        }
        let logs = hit_chances.map(|chance| (1.0 - chance).ln());
        move |url| url.refetches.iter().zip(logs).map(|(&misses, log)| f64::from(misses) * log).sum::<f64>().exp()
    }
}
