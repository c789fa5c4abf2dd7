//! The live shadow of what Squid holds, kept right by all that it says, beside the shadow of the stock policy.

use super::addresses::{Address, Addresses};
use super::blueprint::Blueprint;
use super::budget::{BYTES_PER_MAP_ENTRY, BYTES_PER_MARKER, Budget};
use super::purge_queue::{Parts, PurgeQueue, Victim};
use super::store_files::StoreFiles;
use crate::cache::{Cache, Departure, Key, Obstacle, Outcome};
use crate::features::{Access, Features, KeyMap, Sharded, UrlKey};
use crate::squid::{StoreAction, StoreEvent};
use crate::steering::{Evidence, Steering, Step, StockShadow};

const MIN_OBJECTS_TO_GO_BY: usize = 10_000;

pub struct Shadows {
    pub blueprint: Blueprint,
    pub steering: Steering,
    /// Kept only where purging is wanted, now or later.
    pub(super) addresses: Option<Addresses>,
    /// One for each store.
    pub(super) queues: Vec<PurgeQueue>,
    files: StoreFiles,
    /// The store and the space of each object that a rule keeps.
    pinned: Sharded<KeyMap<UrlKey, (usize, u64)>>,
    pinned_count: u64,
    /// The cache manager's latest figure for a Squid without a `cache_dir`.
    memory_used: Option<u64>,
    /// What left the cache in the latest step. Kept for its allocation.
    departures: Vec<Departure>,
}

/// The text that would purge the object of a request.
#[derive(Clone, Copy)]
pub struct Whereabouts<'a> {
    pub url: &'a str,
    pub vary_mark: &'a str,
}

impl Shadows {
    pub(super) fn new(blueprint: Blueprint, steering: Steering, addresses: Option<Addresses>) -> Self {
        Self {
            queues: blueprint.layout.stores().map(|_| PurgeQueue::default()).collect(),
            blueprint,
            steering,
            addresses,
            files: StoreFiles::default(),
            pinned: Sharded::default(),
            pinned_count: 0,
            memory_used: None,
            departures: Vec::new(),
        }
    }

    pub fn live(&self) -> &Cache {
        &self.steering.cache
    }

    pub fn stock(&self) -> Option<&Cache> {
        self.steering.stock.as_ref().map(|stock| &stock.cache)
    }

    /// The memory that the live shadow would take with `factor` times its objects.
    fn bytes_at(&self, factor: f64) -> u64 {
        let texts = self.addresses.as_ref().map_or(0, Addresses::bytes);
        let maps = self.live().marker_count() as u64 * BYTES_PER_MARKER + self.pinned_count * BYTES_PER_MAP_ENTRY;
        let rest = (texts + maps + self.files.bytes()) as f64 * factor;
        Budget::bytes_for((self.live().len() as f64 * factor) as usize) + rest as u64
    }

    pub fn bytes(&self) -> u64 {
        self.bytes_at(1.0)
    }

    /// With a tenth to spare. `None` until there are enough objects to go by.
    pub fn bytes_when_full(&self) -> Option<u64> {
        let factor = self.blueprint.layout.room() as f64 / self.live().used() as f64;
        (self.live().len() >= MIN_OBJECTS_TO_GO_BY).then(|| self.bytes_at(factor.clamp(1.0, 1e6) * 1.1))
    }

    /// Plays a request, and queues its victims if `purges`.
    pub fn observe(
        &mut self,
        access: &Access,
        features: &Features,
        evidence: Evidence,
        whereabouts: Option<Whereabouts<'_>>,
        purges: bool,
    ) -> Step {
        let (key, mut departures) = (Key::of(access), std::mem::take(&mut self.departures));
        let step = self.steering.step(access, features, evidence, |departure| departures.push(departure));
        let (cache, purges) = (&mut self.steering.cache, purges && !self.steering.guard.falls_back());
        if let (Some(Outcome::Stored(_)), Some(pool)) = (step.outcome, cache.layout.store_for(features.history.size)) {
            self.queues[pool].inflow += cache.layout.pools[pool].space(features.history.size);
        }
        if let (Some(addresses), Some(Whereabouts { url, vary_mark })) = (&mut self.addresses, whereabouts) {
            // A newcomer may have been its own victim.
            let evicted = departures.iter_mut().find(|left| left.is_evicted && left.entry.key() == key);
            if let Some(tag @ None) = cache.tag_mut(key).or(evicted.map(|left| &mut left.entry.tag)) {
                *tag = addresses.add(url, vary_mark);
            }
            let leaves_marker = matches!(step.outcome, Some(Outcome::NotStored(_, Obstacle::Refused | Obstacle::Size)));
            if purges && leaves_marker && key.variant != 0 && Address::can_purge(vary_mark) {
                self.doom_marker(key, Address { url: url.into(), vary_mark: vary_mark.into() });
            }
        }
        departures.drain(..).for_each(|departure| self.settle(departure, purges));
        self.departures = departures;
        step
    }

    fn doom_marker(&mut self, key: Key, address: Address) {
        if let Some(pool) = self.live().marker_pool().filter(|_| !self.live().holds(key.url)) {
            let space = self.live().layout.pools[pool].space(0);
            self.queues[pool].push(Victim { key, address, pool, space, parts: Parts::Marker });
        }
    }

    fn settle(&mut self, Departure { entry, pool, space, is_evicted }: Departure, purges: bool) {
        self.files.forget(entry.key().url);
        // A victim without an address is left to Squid.
        let (Some(addresses), Some(tag)) = (&mut self.addresses, entry.tag) else { return };
        if is_evicted && purges {
            let (key, address) = (entry.key(), addresses.get(tag));
            self.queues[pool].push(Victim { key, address, pool, space, parts: Parts::Object });
        }
        addresses.free(tag);
    }

    /// Counts the space of an object that a rule keeps, up to half of its store.
    pub fn pin(&mut self, features: &Features) {
        let (url, size) = (features.history.url, features.history.size);
        if let Some((pool, space)) = self.pinned.of_mut(url).remove(&url) {
            self.queues[pool].pinned -= space;
            self.pinned_count -= 1;
        }
        let Some(pool) = self.blueprint.layout.store_for(size) else { return };
        let spec = &self.blueprint.layout.pools[pool];
        let space = spec.space(size);
        if self.queues[pool].pinned.saturating_add(space) <= spec.room / 2
            && self.blueprint.budget.holds(self.bytes(), 0)
        {
            self.pinned.of_mut(url).insert(url, (pool, space));
            self.pinned_count += 1;
            self.queues[pool].pinned += space;
            self.queues[pool].inflow += space;
        }
    }

    /// Takes an object out of the live shadow, without purging it.
    pub fn forget(&mut self, key: Key) -> Option<Departure> {
        self.steering.cache.remove(key).inspect(|&departure| self.settle(departure, false))
    }

    /// The same for one that Squid has dropped by itself.
    pub fn lose(&mut self, key: Key) {
        if let Some(Departure { pool, space, .. }) = self.forget(key) {
            self.queues[pool].note_loss(&self.steering.cache.pools[pool], space);
        }
    }

    pub fn note_store_event(&mut self, event: &StoreEvent<'_>) {
        let Some(file) = event.file.filter(|_| self.addresses.is_some()) else { return };
        match (event.action, event.url.map(UrlKey::of), self.files.url_in(file)) {
            (StoreAction::Stored, Some(url), _) if self.live().get(Key::plain(url)).is_some() => {
                self.files.note(url, file)
            }
            (StoreAction::Released, _, Some(url)) => self.lose(Key::plain(url)),
            _ => {}
        }
    }

    pub fn victims(&self) -> usize {
        self.queues.iter().map(PurgeQueue::len).sum()
    }

    /// Passes over those that were asked for again while they waited.
    pub fn next_victim(&mut self) -> Option<Victim> {
        loop {
            let mut victim = self.queues.iter_mut().find_map(PurgeQueue::pop)?;
            let is_last = victim.key.variant != 0 && !self.live().holds(victim.key.url);
            match victim.parts {
                Parts::Marker if is_last => return Some(victim),
                Parts::Object if self.live().get(victim.key).is_none() => {
                    victim.parts = if is_last { Parts::ObjectAndMarker } else { Parts::Object };
                    return Some(victim);
                }
                _ => self.queues[victim.pool].allowance += victim.space,
            }
        }
    }

    /// Squid did not hold a victim.
    pub fn note_absent(&mut self, victim: &Victim) {
        if let Some(queue) = self.queues.get_mut(victim.pool).filter(|_| victim.parts != Parts::Marker) {
            queue.allowance += victim.space;
            queue.note_loss(&self.steering.cache.pools[victim.pool], victim.space);
        }
    }

    /// For each store, the space that Squid should be using.
    pub fn believed_used(&self) -> Vec<u64> {
        self.queues.iter().zip(&self.live().pools).map(|(queue, pool)| queue.believed_used(pool)).collect()
    }

    /// Takes the cache manager's reading of each store. `believed` is from just before it.
    pub fn calibrate(&mut self, believed: &[u64], really_used: &[u64]) {
        if [believed.len(), really_used.len()] != [self.queues.len(); 2] {
            return self.give_up_victims();
        }
        for (index, queue) in self.queues.iter_mut().enumerate() {
            queue.calibrate(&mut self.steering.cache.pools[index], believed[index], really_used[index]);
        }
    }

    /// A Squid without a `cache_dir` loses all at a restart, as a stock one would. Where the reading shows that,
    /// the stock shadow starts empty too. Returns the old one, to be freed outside the lock.
    pub fn follow_restart(&mut self, really_used: &[u64]) -> Option<StockShadow> {
        let (spec, used) = (self.blueprint.layout.pools.first()?, *really_used.first()?);
        let stock = self.steering.stock.as_mut().filter(|_| spec.is_local_memory)?;
        let expected = match self.memory_used.replace(used) {
            None => stock.cache.used() * stock.cache.one_in(),
            Some(before) if used < before / 2 => before,
            Some(_) => return None,
        };
        (used + spec.room / 5 < expected.min(spec.room))
            .then(|| std::mem::replace(stock, StockShadow::new(self.blueprint.empty_stock_cache())))
    }

    pub fn give_up_victims(&mut self) {
        self.queues.iter_mut().for_each(PurgeQueue::give_up);
    }

    /// The vary marks of a URL's held variants. Where one is not known, it is one that no purge can use.
    pub fn vary_marks(&self, url: UrlKey) -> impl Iterator<Item = String> {
        let mark = move |variant: u32| {
            Some(self.addresses.as_ref()?.get(self.live().get(Key { url, variant })?.tag?).vary_mark)
        };
        self.live()
            .variants(url)
            .iter()
            .map(move |&variant| mark(variant).unwrap_or_else(|| Address::unknown_mark(variant)))
    }
}
