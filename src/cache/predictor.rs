//! Learns which URLs and hosts never give a hit, as Pingora's cacheability predictor does.
//!
//! A native log does not say that a reply could not be stored. It shows only as a miss on an
//! object that should have been there.

use crate::features::{Access, KeyMap, UrlKey};

/// Misses in a row on one URL. One alone may be a race, or Squid's own eviction.
const URL_MISSES: u8 = 2;
/// Misses on a host that has never had a hit.
const HOST_MISSES: u8 = 16;
/// Each table is emptied at this size, and learns anew.
const MAX_ENTRIES: usize = 1 << 17;

#[derive(Default)]
pub struct CacheabilityPredictor {
    urls: KeyMap<UrlKey, u8>,
    /// `None` for a host that has had a hit.
    hosts: KeyMap<u32, Option<u8>>,
}

impl CacheabilityPredictor {
    pub fn note_hit(&mut self, access: &Access) {
        self.urls.remove(&access.url);
        make_room(&mut self.hosts).insert(access.place.host, None);
    }

    /// A miss on an object that was believed to be held.
    pub fn note_miss(&mut self, access: &Access) {
        let of_host = make_room(&mut self.hosts).entry(access.place.host).or_insert(Some(0));
        for misses in of_host.iter_mut().chain([make_room(&mut self.urls).entry(access.url).or_default()]) {
            *misses = misses.saturating_add(1);
        }
    }

    pub fn never_hits(&self, url: UrlKey, host: u32) -> bool {
        self.urls.get(&url).is_some_and(|&misses| misses >= URL_MISSES)
            || self.hosts.get(&host).is_some_and(|&misses| misses >= Some(HOST_MISSES))
    }
}

fn make_room<K, V>(table: &mut KeyMap<K, V>) -> &mut KeyMap<K, V> {
    if table.len() >= MAX_ENTRIES {
        table.clear();
    }
    table
}
