//! For each URL with `Vary`, Squid stores a marker that names the headers, and then each variant apart.
//!
//! Every request for a variant renews the marker, so under LRU it lasts as long as the last of them.

use smallvec::SmallVec;

use super::entry::Key;
use crate::features::{KeyMap, Sharded, UrlKey};

#[derive(Default)]
struct Marker {
    held: SmallVec<[u32; 4]>,
    /// A bit for each variant that was requested. With many, some share one.
    requested: u32,
}

#[derive(Default)]
pub(super) struct Markers {
    markers: Sharded<KeyMap<UrlKey, Marker>>,
    count: usize,
}

impl Markers {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn variants(&self, url: UrlKey) -> &[u32] {
        let marker = (self.count > 0).then(|| self.markers.of(url).get(&url)).flatten();
        marker.map_or(&[], |marker| &marker.held)
    }

    /// A variant's share of its URL's requests, taking all to be equally popular.
    pub fn share(&self, key: Key) -> f32 {
        let marker = (key.variant != 0).then(|| self.markers.of(key.url).get(&key.url)).flatten();
        marker.map_or(1.0, |marker| 1.0 / (marker.requested | bit(key)).count_ones() as f32)
    }

    pub fn add(&mut self, key: Key) {
        let marker = self.markers.of_mut(key.url).entry(key.url).or_default();
        self.count += usize::from(marker.held.is_empty());
        marker.held.push(key.variant);
        marker.requested |= bit(key);
    }

    pub fn remove(&mut self, key: Key) {
        let markers = self.markers.of_mut(key.url);
        let Some(marker) = markers.get_mut(&key.url) else { return };
        marker.held.retain(|variant| *variant != key.variant);
        if marker.held.is_empty() {
            markers.remove(&key.url);
            self.count -= 1;
        }
    }
}

fn bit(key: Key) -> u32 {
    1 << (key.variant % u32::BITS)
}
