//! What Squid is believed to hold, kept right by all that it says.
//!
//! The belief is never exact. Squid also holds *strangers*: objects from before Inkling came, those
//! with cut queries, redirects. The twin also holds *phantoms*, which Squid has dropped. Victims are
//! chosen only while the twin and Squid are both full, so either error leads to fewer purges.

use std::sync::Arc;

use super::futility::Futility;
use super::holdings::{Holdings, Victim};
use crate::daemon::site::Site;
use crate::features::{Access, Features, KeyMap, Tracker, UrlKey};
use crate::log::Request;
use crate::model::Model;
use crate::policy::{PolicyName, Settings};
use crate::sim::{Cache, Guard, StoreKind};
use crate::squid::{StoreAction, StoreEvent};

/// What one held object costs in memory, besides its URL.
pub const BYTES_PER_OBJECT: usize = 400;
/// The room left for strangers is forgotten over this many fillings of the cache.
const RESERVE_FILLINGS: f64 = 4.0;

/// What a log line says of the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// It came from the cache.
    Hit,
    /// It was not in the cache, and was then stored or not.
    Miss { stored: bool },
    /// The log cannot be believed, so the twin goes its own way, as in a simulation.
    None { admitted: bool },
}

pub struct Mirror {
    pub site: Site,
    pub cache: Cache,
    pub guard: Guard,
    /// Kept only where purging is wanted, now or later.
    pub holdings: Option<Holdings>,
    pub purges: bool,
    pub futility: Futility,
    /// The space of what the administrator wants kept, which the policy never sees.
    pinned: KeyMap<UrlKey, u64>,
    pinned_space: u64,
    /// The most room that strangers are given. It grows when Squid's own trimming reaches our
    /// objects, which shows that the strangers older than those are gone and the rest are in use.
    reserve: f64,
    /// What was stored since the last reading.
    inflow: u64,
    max_memory: usize,
}

impl Mirror {
    pub fn new(site: Site, policy: &PolicyName, settings: Settings, max_memory: usize) -> Self {
        let store = StoreKind::Ufs;
        let objects = (max_memory / BYTES_PER_OBJECT) as u64;
        Self {
            cache: Cache::new(policy.build(settings), store, settings.capacity).with_block(site.block_bytes),
            guard: Guard::new(policy, site.stock.as_ref(), settings, store).within(objects / 8),
            site,
            holdings: None,
            purges: false,
            futility: Futility::default(),
            pinned: KeyMap::default(),
            pinned_space: 0,
            reserve: 0.0,
            inflow: 0,
            max_memory,
        }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.cache.policy.use_model(model);
        self.guard.use_model(model);
    }

    /// Takes it that Squid holds these. What does not fit is left to Squid, and never purged.
    pub fn adopt(&mut self, urls: impl Iterator<Item = UrlKey>, tracker: &Tracker) {
        let mut histories: Vec<_> = urls.filter_map(|url| tracker.get(url)).collect();
        histories.sort_unstable_by_key(|history| history.last.tick);
        for history in histories {
            let has_memory = self.has_memory();
            self.cache.request(&tracker.with_neighbours(*history), has_memory, |url, _| {
                self.holdings.as_mut().map(|holdings| holdings.remove(url));
            });
        }
    }

    pub fn observe(&mut self, request: &Request<'_>, access: &Access, features: &Features, evidence: Evidence) {
        let (url, was_held) = (access.url, self.cache.holds(access.url));
        let is_new_variant = self.holdings.as_mut().is_some_and(|holdings| holdings.add_variant(url, request));
        let stored = match evidence {
            Evidence::Hit => {
                self.futility.note_hit(access);
                true
            }
            // Squid keeps each variant apart, and the others are still there.
            Evidence::Miss { .. } if was_held && is_new_variant => true,
            Evidence::Miss { stored } => {
                // Not a reload or a changed object, and not a request for a range.
                if was_held && request.result == "TCP_MISS" && access.whole {
                    self.futility.note_miss(access);
                }
                if access.whole {
                    self.forget(url);
                }
                stored
            }
            Evidence::None { admitted } => admitted,
        };
        let never_hits = self.futility.never_hits(url, access.place.host);
        let fits = features.history.size <= self.site.max_object_bytes;
        if fits && !never_hits {
            self.guard.observe(features);
        }
        self.cache.stands_aside = self.guard.stands_aside();

        let enters = stored && fits && !never_hits && !self.cache.holds(url) && self.has_memory();
        let space = self.cache.object(features).space;
        if enters && space <= self.cache.room() {
            self.inflow += space;
            if let Some(holdings) = &mut self.holdings {
                holdings.add(url, request.url);
                holdings.add_variant(url, request);
            }
        }
        let purges = self.purges && !self.cache.stands_aside;
        self.cache.request(features, enters, |victim, space| match &mut self.holdings {
            Some(holdings) if purges => holdings.condemn(victim, space),
            Some(holdings) => drop(holdings.remove(victim)),
            None => {}
        });
    }

    /// Counts the space of an object that a rule keeps, up to half of the cache.
    pub fn pin(&mut self, features: &Features) {
        let (url, space) = (features.history.url, self.cache.object(features).space);
        self.forget(url);
        self.pinned_space -= self.pinned.remove(&url).unwrap_or(0);
        if self.pinned_space.saturating_add(space) <= self.site.target / 2 && self.has_memory() {
            self.pinned.insert(url, space);
            self.pinned_space += space;
            self.inflow += space;
        }
    }

    /// Returns the space that it was believed to take.
    pub fn forget(&mut self, url: UrlKey) -> u64 {
        self.holdings.as_mut().map(|holdings| holdings.remove(url));
        self.cache.remove(url)
    }

    pub fn note_store_event(&mut self, event: &StoreEvent<'_>) {
        let (Some(holdings), Some(file), true) = (&mut self.holdings, event.file, self.site.has_one_worker) else {
            return;
        };
        match (event.action, event.url, holdings.url_in(file)) {
            (StoreAction::Stored, Some(url), _) => holdings.note_file(UrlKey::of(url), file),
            (StoreAction::Released, _, Some(url)) => {
                let space = self.forget(url);
                self.note_loss(space);
            }
            _ => {}
        }
    }

    /// Squid has dropped an object of ours by itself.
    pub fn note_loss(&mut self, space: u64) {
        self.reserve = (self.reserve + space as f64).min(self.site.target as f64 / 2.0);
    }

    pub fn next_victim(&mut self) -> Option<Victim> {
        self.holdings.as_mut()?.next_victim()
    }

    /// The space that Squid should be using, going by its log.
    pub fn believed_used(&self) -> u64 {
        self.cache.used() + self.holdings.as_ref().map_or(0, |holdings| holdings.doomed_space)
    }

    /// Fits the twin's room to the cache manager's reading of how full Squid is. `believed` is from
    /// just before the reading, or objects that came after it would pass for phantoms.
    pub fn calibrate(&mut self, believed: u64, really_used: u64) {
        let target = self.site.target;
        let inflow = std::mem::take(&mut self.inflow);
        self.reserve *= (-(inflow as f64) / target as f64 / RESERVE_FILLINGS).exp();
        let strangers =
            really_used.saturating_sub(believed.max(self.believed_used())).min(self.reserve as u64 + self.pinned_space);
        let room = (target + believed.saturating_sub(really_used)).saturating_sub(strangers).max(target / 4);
        // Whatever the reading, the cache shrinks no faster than it would have grown.
        self.cache.resize(room.max(self.cache.used().min(self.cache.room()).saturating_sub(inflow)));
    }

    fn has_memory(&self) -> bool {
        let text_bytes = self.holdings.as_ref().map_or(0, |holdings| holdings.text_bytes);
        (self.cache.len() + self.pinned.len()) * BYTES_PER_OBJECT + text_bytes < self.max_memory
    }
}
