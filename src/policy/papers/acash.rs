//! ACASH: objects over 10 KB and the rest live in two domains, each under LRU-MIN. The domains start
//! equal. One that is overloaded takes 5% of the cache from one that is lightly loaded, up to 70%.
//!
//! The review does not define load. Ours is what a domain holds, plus what it evicted in the last
//! period, over its room. A period ends when a tenth of the capacity has been written.

use crate::features::Now;
use crate::policy::classic::LruMin;
use crate::policy::parts::PerSlot;
use crate::policy::{Object, Policy, Settings, Slot};

const LARGEST_SMALL: u64 = 10 << 10;
const STEP_PERCENT: u64 = 5;
const MAX_PERCENT: u64 = 70;
/// Between these two loads a domain is lightly overloaded, and neither takes nor gives.
const LIGHTLY_LOADED: f64 = 1.05;
const OVERLOADED: f64 = 1.1;

#[derive(Default)]
struct Domain {
    objects: LruMin,
    percent: u64,
    used: u64,
    evicted: u64,
}

pub struct Acash {
    capacity: u64,
    /// The small objects, and the large.
    domains: [Domain; 2],
    /// Each object's domain and space.
    places: PerSlot<(usize, u64)>,
    /// The domain and space of the latest request's object.
    latest: (usize, u64),
    written: u64,
}

fn place(object: Object<'_>) -> (usize, u64) {
    (usize::from(object.features.history.size > LARGEST_SMALL), object.space)
}

impl Acash {
    pub fn new(settings: Settings) -> Self {
        let domains = [50, 50].map(|percent| Domain { percent, ..Domain::default() });
        Self { capacity: settings.capacity, domains, places: PerSlot::default(), latest: (0, 0), written: 0 }
    }

    fn room(&self, domain: usize) -> u64 {
        (u128::from(self.capacity) * u128::from(self.domains[domain].percent) / 100) as u64
    }

    fn evict_from(&mut self, domain: usize, now: Now, wanted: u64) -> Option<Slot> {
        let domain = &mut self.domains[domain];
        let slot = domain.objects.evict(now, wanted)?;
        domain.used -= self.places[slot].1;
        domain.evicted += self.places[slot].1;
        Some(slot)
    }

    fn end_period(&mut self) {
        let loads = [0, 1].map(|n| (self.domains[n].used + self.domains[n].evicted) as f64 / self.room(n) as f64);
        for (taker, giver) in [(0, 1), (1, 0)] {
            if loads[taker] >= OVERLOADED && loads[giver] < LIGHTLY_LOADED && self.domains[taker].percent < MAX_PERCENT
            {
                self.domains[taker].percent += STEP_PERCENT;
                self.domains[giver].percent -= STEP_PERCENT;
            }
            self.domains[taker].evicted = 0;
        }
        self.written = 0;
    }
}

impl Policy for Acash {
    fn observe(&mut self, object: Object<'_>) {
        self.latest = place(object);
        if self.written > self.capacity / 10 {
            self.end_period();
        }
    }

    fn admits(&self, object: Object<'_>) -> bool {
        object.space <= self.room(place(object).0)
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.places.set(slot, place(object));
        let domain = &mut self.domains[place(object).0];
        domain.objects.insert(slot, object);
        domain.used += object.space;
        self.written += object.space;
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.domains[self.places[slot].0].objects.hit(slot, object);
    }

    fn remove(&mut self, slot: Slot) {
        let (domain, space) = self.places[slot];
        self.domains[domain].objects.remove(slot);
        self.domains[domain].used -= space;
    }

    fn evict(&mut self, now: Now, wanted: u64) -> Option<Slot> {
        let own = self.latest.0;
        self.evict_from(own, now, wanted).or_else(|| self.evict_from(1 - own, now, wanted))
    }

    fn overflow(&mut self, now: Now) -> Option<Slot> {
        let domain = (0..2).find(|&domain| self.domains[domain].used > self.room(domain))?;
        self.evict_from(domain, now, self.latest.1)
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
