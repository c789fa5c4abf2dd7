//! Builds the shadows. That takes time in proportion to the objects, so it is done outside the engine.

use std::sync::Arc;

use super::addresses::{Address, Addresses};
use super::budget::Budget;
use super::shadows::Shadows;
use crate::cache::{Cache, Departure, Entry, Key, Layout};
use crate::features::{Features, History, Now, Place, Tracker};
use crate::log::QueryId;
use crate::model::Model;
use crate::policy::{Objective, PolicyName, Settings};
use crate::steering::{Guard, HEADROOM, Steering, StockShadow};
use crate::store::HeldObject;

/// All that the shadows depend on. When it changes, they are built anew.
#[derive(Clone, Debug, PartialEq)]
pub struct Blueprint {
    /// As a stock Squid fills it.
    pub layout: Layout,
    pub stock: PolicyName,
    pub policy: PolicyName,
    /// Not in mode `admit`.
    pub evicts: bool,
    pub objective: Objective,
    pub write_cost: Option<f32>,
    pub keeps_addresses: bool,
    /// Changes with `always_keep`, since what that names must not stay among the possible victims.
    pub rules_edition: u64,
    pub budget: Budget,
}

/// What the shadows are filled from.
#[derive(Default)]
pub struct Contents {
    entries: Vec<Entry>,
    addresses: Option<Addresses>,
    stock: Option<(Layout, PolicyName, StockShadow)>,
    pub guard: Guard,
}

impl Contents {
    /// Takes over from earlier shadows, if there were any.
    pub fn of(old: Option<Shadows>, guard: Guard) -> Self {
        let Some(Shadows { blueprint, steering, addresses, .. }) = old else {
            return Self { guard, ..Self::default() };
        };
        let stock = steering.stock.map(|stock| (blueprint.layout, blueprint.stock, stock));
        Self { entries: steering.cache.into_entries(), addresses, stock, guard: steering.guard }
    }

    /// Adds an object that was held when the daemon last ran.
    pub fn add(&mut self, held: &HeldObject<'_>) {
        let key = Key { url: held.key, variant: Address::variant_of(held.vary_mark) };
        let mut entry = Entry::new(key, held.size, held.last_tick);
        let addresses = self.addresses.get_or_insert_default();
        // A query is known again when Squid next asks about it.
        entry.tag = QueryId::in_name(held.url).is_none().then(|| addresses.add(held.url, held.vary_mark)).flatten();
        self.entries.push(entry);
    }
}

impl Blueprint {
    /// Takes it that Squid holds `contents`, but for the URLs that `is_pinned`. What does not fit is left to Squid.
    pub fn build(
        self,
        contents: Contents,
        tracker: &Tracker,
        model: Option<&Arc<Model>>,
        is_pinned: impl Fn(&str) -> bool,
    ) -> Shadows {
        let Contents { mut entries, addresses, stock, guard } = contents;
        let mut cache = Cache::new(self.layout.with_headroom(HEADROOM), &self.policy, self.settings());
        if !self.evicts {
            cache = cache.trimmed_by_squid(&self.policy);
        }
        if self.keeps_addresses && addresses.is_none() {
            // Their URLs were not kept, so they could never be purged.
            entries.clear();
        } else if !self.keeps_addresses {
            cache = cache.within(self.budget.objects());
        }
        let mut addresses = self.keeps_addresses.then(|| addresses.unwrap_or_default());
        model.inspect(|model| cache.use_model(model));

        let now = tracker.now();
        entries.sort_unstable_by_key(|entry| entry.age(now));
        while let Some(mut entry) = entries.pop() {
            // The list gives its memory back as the cache fills, since `max_memory` has no room for both.
            if entries.len() < entries.capacity() - entries.capacity() / 16 {
                entries.shrink_to_fit();
            }
            entry.tag = entry.tag.filter(|_| addresses.is_some());
            let address = addresses.as_ref().zip(entry.tag).map(|(addresses, tag)| addresses.get(tag));
            let mut left = |departure: Departure| {
                addresses
                    .as_mut()
                    .zip(departure.entry.tag)
                    .into_iter()
                    .for_each(|(addresses, tag)| addresses.free(tag));
            };
            let url = address.as_ref().map(|address| address.url.as_str());
            match url.is_some_and(&is_pinned) {
                true => left(Departure { entry, pool: 0, space: 0, is_evicted: false }),
                false => cache.restore(entry, &features_of(&entry, url, tracker), left),
            }
        }
        let stock = stock.filter(|(layout, policy, _)| *layout == self.layout && *policy == self.stock);
        let stock = stock.map_or_else(|| self.stock_shadow(tracker), |(.., shadow)| shadow);
        (cache.falls_back, cache.stock_stay) = (guard.falls_back(), stock.cache.eviction_age().unwrap_or(0));
        let steering = Steering::new(cache, Some(stock), guard, self.objective);
        Shadows::new(self, steering, addresses)
    }

    fn settings(&self) -> Settings {
        Settings::new(0, self.objective, self.write_cost)
    }

    pub(super) fn empty_stock_cache(&self) -> Cache {
        let cache = Cache::new(self.layout.clone(), &self.stock, self.settings()).trimmed_by_squid(&self.stock);
        cache.within(self.budget.stock_objects)
    }

    /// What LRU holds follows from each URL's latest request alone. Other policies start from the same.
    fn stock_shadow(&self, tracker: &Tracker) -> StockShadow {
        let mut cache = self.empty_stock_cache();
        let mut histories: Vec<&History> = tracker.histories().iter().filter(|history| history.size_known).collect();
        histories.sort_unstable_by_key(|history| history.last.tick);
        for history in histories {
            let entry = Entry::new(Key::plain(history.url), history.size, history.last.tick);
            cache.restore(entry, &tracker.with_neighbours(*history), |_| {});
        }
        StockShadow::new(cache)
    }
}

fn features_of(entry: &Entry, url: Option<&str>, tracker: &Tracker) -> Features {
    let history = tracker.get(entry.key().url).copied();
    tracker.with_neighbours(
        history.unwrap_or_else(|| recalled(entry, url.map(Place::of).unwrap_or_default(), tracker.now())),
    )
}

/// The history of a held object whose own was forgotten for lack of memory.
pub fn recalled(entry: &Entry, place: Place, now: Now) -> History {
    History::seen_once(
        entry.key().url,
        place,
        entry.size(),
        Now { tick: now.tick.saturating_sub(entry.age(now).into()), ..now },
    )
}
