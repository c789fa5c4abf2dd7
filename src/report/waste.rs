//! Objects that Squid fetched again and again and never served from its cache.

use std::collections::BTreeMap;

use hashbrown::HashSet;

use super::survey::{Entry, History, Objects, Ranking, UrlNotes};
use crate::features::{Access, Place};
use crate::log::split_url;

/// A URL, or a whole host, can never hit if bad luck would explain its misses less often than this.
const URL_DOUBT: f64 = 0.02;
const HOST_DOUBT: f64 = 1e-4;
/// Squid's default limits on an object's size.
pub const MEMORY_LIMIT: u64 = 512 << 10;
pub const DISK_LIMIT: u64 = 4 << 20;
/// Logged sizes include headers.
const HEADER_ALLOWANCE: u64 = 4 << 10;

#[derive(Default)]
pub struct Waste<'a> {
    /// `maximum_object_size`, as it is configured or as the log suggests.
    pub size_limit: Option<u64>,
    /// Objects over that limit, and the others.
    pub oversize: Vec<&'a Entry<UrlNotes>>,
    pub unstored: Vec<&'a Entry<UrlNotes>>,
    url_keys: HashSet<u64>,
    host_keys: HashSet<u32>,
}

impl<'a> Waste<'a> {
    pub fn find(history: &History, objects: &'a Objects, hosts: &Ranking, configured_limit: Option<u64>) -> Self {
        let size_limit = configured_limit.or_else(|| apparent_size_limit(history, objects));
        let mut waste = Self { size_limit, ..Self::default() };
        let chance_of_misses = objects.repeats.chance_of_misses();
        let mut suspects: BTreeMap<&str, (f64, Vec<&Entry<UrlNotes>>)> = BTreeMap::new();
        let mut oversize = (1.0, Vec::new());
        for url in objects.urls.entries.iter().filter(|url| url.traffic.hits == 0 && url.notes.refetches() > 0) {
            let is_oversize = size_limit.is_some_and(|limit| url.notes.size > limit.saturating_add(HEADER_ALLOWANCE));
            let (chance, urls) = if is_oversize {
                &mut oversize
            } else {
                suspects.entry(split_url(&url.name).0).or_insert((1.0, Vec::new()))
            };
            *chance *= chance_of_misses(&url.notes);
            urls.push(url);
        }
        if configured_limit.is_some() || oversize.0 < URL_DOUBT {
            waste.url_keys.extend(oversize.1.iter().map(|url| url.key));
            waste.oversize = oversize.1;
        }
        for (host, (chance, urls)) in suspects {
            let is_whole_host = chance < HOST_DOUBT && hosts.get(host).is_some_and(|host| host.traffic.hits == 0);
            for url in urls.into_iter().filter(|url| is_whole_host || chance_of_misses(&url.notes) < URL_DOUBT) {
                waste.url_keys.insert(url.key);
                waste.host_keys.extend(is_whole_host.then(|| Place::of(&url.name).host));
                waste.unstored.push(url);
            }
        }
        waste
    }

    pub fn never_hits(&self, access: &Access) -> bool {
        self.url_keys.contains(&(access.url.0 as u64)) || self.host_keys.contains(&access.place.host)
    }
}

/// The size above which nothing hit, taken to be Squid's default where the hits allow.
fn apparent_size_limit(history: &History, objects: &Objects) -> Option<u64> {
    let fits_all_hits = |limit: u64| objects.largest_hit <= limit + HEADER_ALLOWANCE;
    // One host's large objects may miss for reasons of its own, but hardly those of several.
    let between = objects.urls.entries.iter().filter(|url| (MEMORY_LIMIT..DISK_LIMIT).contains(&url.notes.size));
    let hosts: HashSet<&str> =
        between.filter(|url| url.notes.refetches() > 0).map(|url| split_url(&url.name).0).collect();
    let has_disk = history.results.iter().any(|result| result.name == "TCP_HIT");
    match objects.largest_hit {
        0 => None,
        _ if fits_all_hits(MEMORY_LIMIT) && !has_disk && hosts.len() >= 3 => Some(MEMORY_LIMIT),
        _ if fits_all_hits(DISK_LIMIT) => Some(DISK_LIMIT),
        largest => Some(largest),
    }
}
