//! URLs with a query. They go by a keyed hash, and their text stays in memory, only for purging.

use std::borrow::Cow;

use siphasher::sip::SipHasher24;
use xxhash_rust::xxh3::xxh3_128;

use crate::features::{KeyMap, Sharded, UrlKey};
use crate::log::{QueryId, without_credentials};

/// What a remembered URL takes besides its text.
const OVERHEAD: usize = 64;

/// The URLs asked about lately, in two generations.
#[derive(Default)]
struct Recent {
    young: KeyMap<u64, Box<str>>,
    old: KeyMap<u64, Box<str>>,
    young_bytes: usize,
}

#[derive(Default)]
pub struct Queries {
    /// Keyed by the control port's secret, so that a log and a database do not let anyone test a guess.
    hasher: Option<SipHasher24>,
    recent: Sharded<Recent>,
}

impl Queries {
    pub fn set_secret(&mut self, secret: Option<&str>) {
        self.hasher = secret.map(|secret| SipHasher24::new_with_key(&xxh3_128(secret.as_bytes()).to_le_bytes()));
    }

    /// The URL as a log gives it where that has no IDs.
    pub fn plain_name(url: &str) -> Cow<'_, str> {
        let mut buffer = String::new();
        let clean = without_credentials(url, &mut buffer);
        if clean == url { url.into() } else { clean.to_owned().into() }
    }

    /// The URL as a log gives it that has IDs, and the ID in that.
    pub fn name<'a>(&self, url: &'a str, logs_full_urls: bool) -> (Cow<'a, str>, Option<QueryId>) {
        let plain = Self::plain_name(url);
        let is_hidden = if logs_full_urls { plain.ends_with('?') } else { plain.contains('?') };
        match self.hasher.filter(|_| is_hidden).map(|hasher| QueryId(hasher.hash(url.as_bytes()))) {
            Some(id) => (id.name(&plain).into(), Some(id)),
            None => (plain, None),
        }
    }

    /// Keeps a URL until its log line comes. Each generation takes up to `max_bytes`.
    pub fn remember(&mut self, id: QueryId, url: &str, max_bytes: usize) {
        let shards = self.recent.all().len();
        let recent = self.recent.of_mut(UrlKey(id.0 as i64));
        if recent.young_bytes > max_bytes / shards {
            *recent = Recent { old: std::mem::take(&mut recent.young), ..Recent::default() };
        }
        if recent.young.insert(id.0, url.into()).is_none() {
            recent.young_bytes += url.len() + OVERHEAD;
        }
    }

    /// Keeps a URL that has left the cache, since Squid may fetch it again on a verdict that it remembers.
    pub fn remember_again(&mut self, url: &str, max_bytes: usize) {
        if let Some(hasher) = self.hasher.filter(|_| url.contains('?')) {
            self.remember(QueryId(hasher.hash(url.as_bytes())), url, max_bytes);
        }
    }

    /// The whole URL for a name from the log, if it is known.
    pub fn url_of<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        let Some(id) = QueryId::in_name(name) else { return Some(name) };
        let recent = self.recent.of(UrlKey(id.0 as i64));
        recent.young.get(&id.0).or_else(|| recent.old.get(&id.0)).map(|url| &**url)
    }
}
