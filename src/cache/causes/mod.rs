//! Gives each miss one cause, from what became of the object's last fetch and from what the cache model holds.
//!
//! An object's first request has that as its cause, whatever else stood in the way, since no remedy would save it.

mod cause;
mod facts;
mod recent;

pub use cause::{Cause, Diagnosis};
pub use facts::Facts;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::recent::Recent;
use super::{Cache, Layout};
use crate::features::{Access, Circumstance, Now, ReplyKind, UrlKey};
use crate::log::{Validator, split_url};

/// Squid's default `maximum_object_size`.
const USUAL_SIZE_LIMIT: u64 = 4 << 20;
/// Smaller files, such as `index.html`, have the same name and size by chance.
const MIN_ALIAS_BYTES: u64 = 1024;
/// No cache is so small that it evicts an object within this many requests.
const SURE_AGE: u32 = 8;
const MAX_PLACES: usize = 1 << 14;

/// What lack of room can have done to an object since its last request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// Nothing: it was stored too lately.
    Sure,
    Gone,
    /// There is no model of the cache, or the object is outside its sample.
    Unknown,
}

impl Cache {
    /// Before the request is played. `stay` is how long Squid's own policy keeps an idle object, if it evicts at all.
    pub fn presence(&self, access: &Access, now: Now, stay: Option<u32>) -> Presence {
        match self.get(self.key_of(access)) {
            _ if !self.is_sampled(access.url) => Presence::Unknown,
            _ if self.is_erratic() => Presence::Gone,
            Some(entry) if stay.is_none_or(|stay| entry.age(now) < stay / 2) => Presence::Sure,
            _ => Presence::Gone,
        }
    }
}

/// What is known of the Squid that logged a request.
#[derive(Clone, Copy, Default)]
pub struct Setting<'a> {
    pub layout: Option<&'a Layout>,
    pub stores_nothing: bool,
    /// It is Inkling that chooses the victims.
    pub is_steered: bool,
    /// The URL was requested before the classifier began, or before it last forgot.
    pub is_known: bool,
}

/// What became of an object at its latest request.
#[derive(Clone, Copy, Default)]
struct Trail {
    /// When its latest fetch ended, in milliseconds, and when that copy expires for good, in seconds. Both wrap.
    fetched_at: Option<u32>,
    expires_at: Option<u32>,
    tick: u32,
    /// Why that fetch was not stored.
    obstacle: Option<Diagnosis>,
    has_hit: bool,
    latest_miss: Option<Diagnosis>,
}

/// In one directory or on one host, the requests for objects that were surely there.
#[derive(Clone, Copy, Default)]
struct Record {
    hits: u32,
    misses: u32,
}

pub struct MissClassifier {
    trails: Recent<Trail>,
    /// For what tells a file apart from its URL: the first URL that had it.
    files: Recent<UrlKey>,
    places: Recent<Record>,
    tick: u32,
    /// The longest wait after which there was a hit, and the largest object that had one.
    longest_wait: u32,
    largest_hit: u64,
}

impl MissClassifier {
    /// It remembers at least so many objects, in about 130 bytes each.
    pub fn new(objects: usize) -> Self {
        let (trails, files, places) = (Recent::new(objects), Recent::new(objects / 2), Recent::new(MAX_PLACES));
        Self { trails, files, places, tick: 0, longest_wait: 0, largest_hit: 0 }
    }

    pub fn latest_miss(&self, url: UrlKey) -> Option<Diagnosis> {
        self.trails.get(url)?.latest_miss
    }

    /// Must be shown every request, in order. `None` for a hit.
    pub fn classify(
        &mut self,
        url: &str,
        facts: &Facts,
        presence: Presence,
        setting: Setting<'_>,
    ) -> Option<Diagnosis> {
        let access = &facts.access;
        if let Some(kind) = facts.kind {
            return (!access.hit).then(|| kind.certain_if(kind != Cause::Unknown));
        }
        self.tick = self.tick.wrapping_add(1);
        let key = UrlKey(access.url.0 ^ i64::from(access.variant).wrapping_mul(0x9e37_79b9_7f4a_7c15_u64 as i64));
        let last = self.trails.get(key);
        let presence = match last.filter(|_| presence == Presence::Unknown) {
            Some(last) => self.presence_by_age(self.tick.wrapping_sub(last.tick)),
            None => presence,
        };
        let mut trail = Trail { tick: self.tick, ..last.unwrap_or_default() };
        if access.hit {
            self.note_hit(facts, last, presence);
            (trail.has_hit, trail.obstacle, trail.fetched_at) = (true, None, None);
            self.trails.set(key, trail);
            return None;
        }
        let of_url = if key == access.url { None } else { self.trails.get(access.url) };
        let diagnosis = match last {
            None if of_url.is_some() => facts.ban.unwrap_or(Cause::Vary).certain(),
            None if !setting.is_known => self.first(url, facts),
            None => self.repeat(facts, Trail::default(), presence, setting),
            Some(last) => self.repeat(facts, last, presence, setting),
        };
        let seconds = (access.time_ms / 1000) as u32;
        trail.expires_at = access
            .fresh_seconds
            .filter(|_| access.validator == Validator::ABSENT)
            .map(|fresh| seconds.wrapping_add(fresh));
        (trail.fetched_at, trail.obstacle, trail.latest_miss) =
            (Some(access.time_ms as u32), obstacle(facts), Some(diagnosis));
        self.trails.set(key, trail);
        if key != access.url {
            self.trails.set(access.url, Trail { latest_miss: Some(diagnosis), ..of_url.unwrap_or(trail) });
        }
        Some(diagnosis)
    }

    fn presence_by_age(&self, age: u32) -> Presence {
        match age {
            _ if age < SURE_AGE.max(self.longest_wait / 4) => Presence::Sure,
            _ if age > self.longest_wait / 2 => Presence::Gone,
            _ => Presence::Unknown,
        }
    }

    fn note_hit(&mut self, facts: &Facts, last: Option<Trail>, presence: Presence) {
        self.largest_hit = self.largest_hit.max(facts.access.bytes);
        if let Some(last) = last.filter(|_| !facts.is_cut) {
            self.longest_wait = self.longest_wait.max(self.tick.wrapping_sub(last.tick));
            // A few hot objects must not speak for all the rest.
            if presence == Presence::Sure && last.fetched_at.is_some() {
                self.record(&facts.access, |record| record.hits += 1);
            }
        }
    }

    fn places(access: &Access) -> [UrlKey; 2] {
        [access.place.directory, access.place.host]
            .map(|place| UrlKey(xxh3_64_with_seed(&place.to_le_bytes(), 0) as i64))
    }

    fn record(&mut self, access: &Access, change: fn(&mut Record)) {
        for place in Self::places(access) {
            let mut record = self.places.get(place).unwrap_or_default();
            change(&mut record);
            self.places.set(place, record);
        }
    }

    /// A new URL may be for a file that came before: with another query, or from another host.
    fn first(&mut self, url: &str, facts: &Facts) -> Diagnosis {
        let (access, path) = (&facts.access, split_url(url).1);
        let (name, seed) = match path.split_once('?') {
            _ if !facts.has_headers || !access.whole || facts.is_cut => return Cause::FirstRequest.certain(),
            Some(_) if access.validator == Validator::ABSENT => return Cause::FirstRequest.likely(),
            Some((_, query)) => (&url[..url.len() - query.len()], access.bytes << 16 | u64::from(access.validator.0)),
            None if access.bytes < MIN_ALIAS_BYTES => return Cause::FirstRequest.certain(),
            // Mirrors keep the last folder and the name, and seldom the `ETag`.
            None => (path.rmatch_indices('/').nth(1).map_or(path, |(slash, _)| &path[slash..]), access.bytes),
        };
        let file = UrlKey(xxh3_64_with_seed(name.as_bytes(), seed) as i64);
        let earlier = self.files.get(file);
        self.files.set(file, earlier.unwrap_or(access.url));
        if earlier.is_some_and(|other| other != access.url) {
            Cause::QueryOrAlias.likely()
        } else {
            Cause::FirstRequest.certain()
        }
    }

    fn repeat(&mut self, facts: &Facts, last: Trail, presence: Presence, setting: Setting<'_>) -> Diagnosis {
        let access = &facts.access;
        let is_past = |moment: u32, now: u32| now.wrapping_sub(moment) as i32 >= 0;
        let began_at = (access.time_ms as u32).wrapping_sub(access.elapsed_ms);
        let overlaps = last.fetched_at.is_some_and(|ended_at| !is_past(ended_at, began_at)) && !facts.is_cut;
        let earlier = last.obstacle.filter(|earlier| !overlaps || earlier.cause != Cause::RefusedOrPurged);
        let by_event = match access.circumstance {
            Circumstance::Reload => Some(Cause::Reload.certain()),
            Circumstance::Changed => Some(Cause::ExpiredAndChanged.certain()),
            _ => earlier.map(|earlier| earlier.cause.certain_if(earlier.is_certain && !facts.is_cut)),
        };
        let ban = setting.stores_nothing.then_some(Cause::ForbiddenBySquidConf).or(facts.ban);
        if let Some(diagnosis) = ban.map(Cause::certain).or(self.by_size(access, setting.layout)).or(by_event) {
            return diagnosis;
        }
        match presence {
            _ if overlaps => Cause::FetchedTwiceAtOnce.certain_if(facts.has_headers),
            _ if last.expires_at.is_some_and(|end| is_past(end, (access.time_ms / 1000) as u32)) => {
                Cause::ExpiredAndChanged.certain()
            }
            Presence::Sure if facts.is_cut => Cause::QueryOrAlias.likely(),
            _ if facts.is_cut => Cause::Unknown.likely(),
            Presence::Sure | Presence::Unknown if facts.hides_variants => Cause::Vary.likely(),
            _ => self.by_room(facts, last, presence, setting),
        }
    }

    fn by_size(&self, access: &Access, layout: Option<&Layout>) -> Option<Diagnosis> {
        let size = Some(access.bytes).filter(|_| access.whole && access.reply != ReplyKind::Part)?;
        match layout {
            Some(layout) if layout.store_for(size).or(layout.memory_for(size)).is_some() => None,
            Some(layout) if size > layout.max_object_bytes() => Some(Cause::TooLarge.certain()),
            Some(_) => Some(Cause::ForbiddenBySquidConf.certain()),
            None => (self.largest_hit > 0 && size > USUAL_SIZE_LIMIT && self.largest_hit <= USUAL_SIZE_LIMIT)
                .then(|| Cause::TooLarge.likely()),
        }
    }

    /// Nothing that the log shows kept the object from being stored. Either it made way, or something hidden did.
    fn by_room(&mut self, facts: &Facts, last: Trail, presence: Presence, setting: Setting<'_>) -> Diagnosis {
        if presence == Presence::Sure {
            self.record(&facts.access, |record| record.misses += 1);
        }
        let [directory, host] = Self::places(&facts.access).map(|place| self.places.get(place).unwrap_or_default());
        let for_room = if setting.is_steered { Cause::RefusedOrPurged } else { Cause::Evicted };
        if facts.has_headers {
            let never_hits = |record: Record| record.hits == 0 && record.misses > 0;
            return match !last.has_hit && (never_hits(directory) || never_hits(host)) {
                true => Cause::ForbiddenBySquidConf.likely(),
                false => for_room.certain_if(presence == Presence::Gone && last.has_hit && !facts.hides_variants),
            };
        }
        let is_reliable = |record: Record, least: u32| record.hits >= least && record.misses <= record.hits / 20;
        let is_plain =
            is_reliable(directory, if last.has_hit { 1 } else { 2 }) || directory.misses == 0 && is_reliable(host, 20);
        if presence == Presence::Gone && is_plain { for_room.likely() } else { Cause::Unknown.likely() }
    }
}

/// Why a fetch leaves nothing in the cache.
fn obstacle(facts: &Facts) -> Option<Diagnosis> {
    let cause = match facts.access.reply {
        _ if facts.ban.is_some() => return facts.ban.map(Cause::certain),
        ReplyKind::Part => Cause::Range,
        ReplyKind::NotModified => Cause::Reload,
        _ if facts.is_refused => Cause::RefusedOrPurged,
        _ => return None,
    };
    Some(cause.certain_if(facts.has_headers))
}
