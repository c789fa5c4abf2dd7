//! The one model of Squid's cache, which the simulator, the guard and the daemon all call.
//!
//! [`Cache::apply`] takes a request, as an [`Access`], and gives its [`Outcome`].
//! A [`Layout`] says where this Squid keeps what. [`Inference`] adds what a log shows only indirectly.
//! Nothing here reads a clock or a file.

mod causes;
mod entry;
mod inference;
mod layout;
mod markers;
mod memory;
mod outcome;
mod pool;
mod predictor;
mod sampling;
mod step;
mod tally;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use causes::{Cause, Diagnosis, Facts, MissClassifier, Presence, Setting};
pub use entry::{Entry, Key, Tag};
pub use inference::Inference;
pub use layout::{Layout, PoolSpec, Profile, Role, StoreKind};
pub use outcome::{Miss, Obstacle, Outcome};
pub use pool::Pool;
pub use tally::Tally;

use self::entry::Flag;
use self::markers::Markers;
use self::memory::Walks;
use self::sampling::Sampling;
use crate::features::{Access, Features, Now, UrlKey};
use crate::model::Model;
use crate::policy::{Lru, Object, Policy, PolicyName, Settings, Slot};

/// The eviction age follows about this many victims.
const AGE_MEMORY: f32 = 64.0;

/// An object that has left a store.
#[derive(Clone, Copy, Debug)]
pub struct Departure {
    pub entry: Entry,
    pub pool: usize,
    pub space: u64,
    /// Whether it was chosen to make room. Otherwise a new copy replaced it, or it left the sample.
    pub is_evicted: bool,
}

pub struct Cache {
    pub layout: Layout,
    /// In the layout's order.
    pub pools: Vec<Pool>,
    /// While set, the policy only listens, and the cache acts as a stock Squid does.
    pub falls_back: bool,
    /// How many ticks a stock Squid would keep an object that nobody asks for. Grace is measured in it.
    pub stock_stay: u32,
    pub tally: Tally,
    markers: Markers,
    sampling: Sampling,
    has_late_trims: bool,
    /// Whether Squid chooses the victims, and not the daemon.
    is_trimmed_by_squid: bool,
    walks: Walks,
    eviction_age: Option<f32>,
}

impl Cache {
    /// Each store gets the policy, with `settings` for its own room.
    pub fn new(layout: Layout, policy: &PolicyName, settings: Settings) -> Self {
        let pool = |spec: &PoolSpec| {
            let policy: Box<dyn Policy> = match spec.role {
                Role::Store => policy.build(Settings { capacity: spec.room, ..settings }),
                _ => Box::new(Lru::default()),
            };
            Pool::new(spec.clone(), policy)
        };
        Self {
            pools: layout.pools.iter().map(pool).collect(),
            layout,
            falls_back: false,
            stock_stay: 0,
            tally: Tally::default(),
            markers: Markers::default(),
            sampling: Sampling::default(),
            has_late_trims: false,
            is_trimmed_by_squid: false,
            walks: Walks::default(),
            eviction_age: None,
        }
    }

    /// Under one of Squid's own policies, the cache is then trimmed when Squid would do so.
    pub fn trimmed_by_squid(self, policy: &PolicyName) -> Self {
        Self {
            has_late_trims: policy.gains_from_late_trims(),
            is_trimmed_by_squid: policy.leaves_eviction_to_squid(),
            ..self
        }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.pools.iter_mut().for_each(|pool| pool.policy.use_model(model));
    }

    fn stores(&self) -> impl Iterator<Item = &Pool> {
        self.pools.iter().filter(|pool| pool.spec.role == Role::Store)
    }

    /// How many objects the stores hold.
    pub fn len(&self) -> usize {
        self.stores().map(Pool::len).sum()
    }

    pub fn used(&self) -> u64 {
        self.stores().map(Pool::used).sum()
    }

    pub fn marker_count(&self) -> usize {
        self.markers.count()
    }

    /// How long victims have lately waited for a request. `None` before the first.
    pub fn eviction_age(&self) -> Option<u32> {
        self.eviction_age.map(|age| age as u32)
    }

    fn find(&self, key: Key) -> Option<(usize, Slot)> {
        self.pools.iter().enumerate().find_map(|(index, pool)| Some((index, pool.find(key)?)))
    }

    pub fn get(&self, key: Key) -> Option<&Entry> {
        self.find(key).map(|(pool, slot)| self.pools[pool].entry(slot))
    }

    /// The tag of an object in a store.
    pub fn tag_mut(&mut self, key: Key) -> Option<&mut Option<Tag>> {
        let (pool, slot) = self.find(key).filter(|&(pool, _)| self.pools[pool].spec.role == Role::Store)?;
        Some(&mut self.pools[pool].entry_mut(slot).tag)
    }

    pub fn variants(&self, url: UrlKey) -> &[u32] {
        self.markers.variants(url)
    }

    /// Whether the URL is held, in any variant.
    pub fn holds(&self, url: UrlKey) -> bool {
        self.find(Key::plain(url)).is_some() || !self.variants(url).is_empty()
    }

    /// The stores' objects that a request could find, least recently used first in each store.
    pub fn into_entries(mut self) -> Vec<Entry> {
        // The policies go first, which makes room for the list.
        self.pools.iter_mut().for_each(|pool| pool.policy = Box::new(Lru::default()));
        let mut entries = Vec::with_capacity(self.len());
        entries.extend(self.stores().flat_map(Pool::by_recency).filter(|entry| !entry.is(Flag::Unlisted)));
        entries
    }

    /// The policy that decides on an object, and the object as it would meet it. If no store takes the
    /// size, the first is asked, since Squid may know the length better.
    pub fn applicant<'a>(&self, features: &'a Features) -> (&dyn Policy, Object<'a>) {
        let pool = self.layout.store_for(features.history.size).unwrap_or(0);
        (&*self.pools[pool].policy, self.object(pool, features, &Access::default(), Key::plain(features.history.url)))
    }

    pub fn admits(&self, features: &Features) -> bool {
        let (policy, object) = self.applicant(features);
        self.falls_back || policy.admits(object)
    }

    /// Takes it that a store holds an object, last requested as `features` say. Victims go to `left`.
    pub fn restore(&mut self, entry: Entry, features: &Features, mut left: impl FnMut(Departure)) {
        let (key, mut features) = (entry.key(), *features);
        features.history.size = entry.size();
        let pool = self.layout.store_for(entry.size()).filter(|_| self.is_sampled(key.url) && self.find(key).is_none());
        match pool.filter(|&pool| self.fits(pool, entry.size())) {
            Some(pool) => {
                let object = self.object(pool, &features, &Access::default(), key);
                self.pools[pool].policy.observe(object);
                self.insert(pool, entry, object, &mut left);
                self.trim(pool, self.pools[pool].room(), features.now(), object.space, &mut left);
                self.thin(&mut left);
            }
            None => left(Departure { entry, pool: 0, space: 0, is_evicted: false }),
        }
    }

    /// Lets the policy judge a held object again, on fuller features of its latest request.
    pub fn reconsider(&mut self, key: Key, features: &Features) {
        if let Some((pool, slot)) = self.find(key) {
            let space = self.pools[pool].space_of(self.pools[pool].entry(slot));
            self.pools[pool].policy.reconsider(slot, Object::new(features, space));
        }
    }

    /// Forgets an object that left by other means than eviction.
    pub fn remove(&mut self, key: Key) -> Option<Departure> {
        let mut stored = None;
        while let Some((pool, slot)) = self.find(key) {
            let entry = self.pools[pool].remove(slot);
            self.depart(pool, entry, false, &mut |departure| stored = Some(departure));
        }
        stored
    }

    fn fits(&self, pool: usize, size: u64) -> bool {
        size <= Entry::MAX_SIZE && self.pools[pool].spec.space(size) <= self.pools[pool].room()
    }

    fn insert(&mut self, pool: usize, entry: Entry, object: Object<'_>, left: &mut impl FnMut(Departure)) {
        self.pools[pool].insert(entry, object);
        if entry.key().variant != 0 && self.pools[pool].spec.role == Role::Store {
            self.markers.add(entry.key());
            self.charge_markers();
        }
        self.evict_overflow(pool, object.features.now(), left);
    }

    fn evict_overflow(&mut self, pool: usize, now: Now, left: &mut impl FnMut(Departure)) {
        while !self.falls_back
            && let Some(victim) = self.pools[pool].evict_overflow(now)
        {
            self.note_eviction(pool, victim, now, left);
        }
    }

    fn trim(&mut self, index: usize, target: u64, now: Now, wanted: u64, left: &mut impl FnMut(Departure)) {
        while self.pools[index].used() > target {
            let pool = &mut self.pools[index];
            let victim = if self.falls_back { pool.evict_oldest() } else { pool.evict(now, wanted) };
            let Some(victim) = victim else { break };
            self.note_eviction(index, victim, now, left);
        }
    }

    fn note_eviction(&mut self, pool: usize, victim: Entry, now: Now, left: &mut impl FnMut(Departure)) {
        if self.pools[pool].spec.role == Role::Store {
            let age = victim.age(now) as f32;
            self.eviction_age = Some(self.eviction_age.map_or(age, |usual| usual + (age - usual) / AGE_MEMORY));
            self.tally.evictions += 1;
            let unread = if victim.has_had_hit() { 0 } else { victim.size() << victim.halvings() };
            self.tally.unread_bytes = self.tally.unread_bytes.saturating_add(unread);
        }
        self.depart(pool, victim, true, left);
    }

    /// Settles the accounts of an entry that its pool has given up.
    fn depart(&mut self, pool: usize, entry: Entry, is_evicted: bool, left: &mut impl FnMut(Departure)) {
        if self.pools[pool].spec.role == Role::Store {
            if !entry.is(Flag::Unlisted) {
                self.drop_variant(entry.key());
            }
            left(Departure { entry, pool, space: self.pools[pool].space_of(&entry), is_evicted });
        }
    }

    fn drop_variant(&mut self, key: Key) {
        if key.variant != 0 {
            self.markers.remove(key);
            self.charge_markers();
        }
    }

    /// The store that gets markers, which have no body.
    pub fn marker_pool(&self) -> Option<usize> {
        self.layout.store_for(0)
    }

    fn charge_markers(&mut self) {
        if let Some(pool) = self.marker_pool() {
            self.pools[pool].set_markers(self.markers.count());
        }
    }
}
