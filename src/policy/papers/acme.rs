//! ACME: classic policies act as experts, each running a virtual cache of the real one's size that
//! holds no data. An expert loses weight whenever it would have missed. Each votes with its weight
//! for the objects that it holds, and the real cache evicts the sampled object with the least vote.

use crate::features::{KeyMap, Now, UrlKey};
use crate::policy::classic::{self, Fifo, Random};
use crate::policy::lru::Lru;
use crate::policy::parts::{PerSlot, Pool};
use crate::policy::{Object, Policy, Settings, Slot};

const EXPERTS: usize = 8;
/// What an expert's weight is multiplied by when it misses.
const PENALTY: f64 = 0.95;
/// The part of all weight that is shared out evenly after each update, so that a loser can recover.
const SHARE: f64 = 0.001;
/// In a set of holders, bit `n` is the `n`th expert and this is the real cache.
const REAL: u16 = 1 << EXPERTS;

struct Expert {
    policy: Box<dyn Policy>,
    used: u64,
    weight: f64,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    url: UrlKey,
    space: u64,
    tick: u64,
    holders: u16,
}

/// Every object that any cache holds, under a number that all the experts use as its slot.
#[derive(Default)]
struct Directory {
    numbers: KeyMap<UrlKey, Slot>,
    entries: PerSlot<Entry>,
    free: Vec<Slot>,
}

impl Directory {
    fn enter(&mut self, object: Object<'_>) -> Slot {
        let (url, unused) = (object.sighting.history.url, self.numbers.len() as Slot);
        let number = *self.numbers.entry(url).or_insert_with(|| {
            let number = self.free.pop().unwrap_or(unused);
            self.entries.set(number, Entry { url, space: object.space, ..Entry::default() });
            number
        });
        self.entries[number].tick = object.sighting.now().tick;
        number
    }

    fn release(&mut self, number: Slot, holder: u16) {
        let entry = &mut self.entries[number];
        entry.holders &= !holder;
        if entry.holders == 0 {
            self.numbers.remove(&entry.url);
            self.free.push(number);
        }
    }
}

pub struct Acme {
    capacity: u64,
    experts: [Expert; EXPERTS],
    directory: Directory,
    /// The number of each object in the real cache.
    held: Pool<Slot>,
}

impl Acme {
    pub fn new(settings: Settings) -> Self {
        let policies: [Box<dyn Policy>; EXPERTS] = [
            Box::new(Lru::default()),
            Box::new(Fifo::default()),
            Box::new(Random::default()),
            Box::new(classic::lfu()),
            Box::new(classic::lfuda()),
            Box::new(classic::size()),
            Box::new(classic::gds()),
            Box::new(classic::gdsf()),
        ];
        let experts = policies.map(|policy| Expert { policy, used: 0, weight: 1.0 / EXPERTS as f64 });
        Self { capacity: settings.capacity, experts, directory: Directory::default(), held: Pool::default() }
    }

    fn reweigh(&mut self, holders: u16) {
        let hits = (holders & !REAL).count_ones() as usize;
        if hits == 0 || hits == EXPERTS {
            // When all agree there is nothing to learn, and sharing would only forget.
            return;
        }
        for (nth, expert) in self.experts.iter_mut().enumerate() {
            expert.weight *= if holders & 1 << nth == 0 { PENALTY } else { 1.0 };
        }
        let total: f64 = self.experts.iter().map(|expert| expert.weight).sum();
        for expert in &mut self.experts {
            expert.weight = (1.0 - SHARE) * expert.weight / total + SHARE / EXPERTS as f64;
        }
    }
}

impl Policy for Acme {
    fn observe(&mut self, object: Object<'_>) {
        let number = self.directory.enter(object);
        let Entry { holders, space, .. } = self.directory.entries[number];
        self.reweigh(holders);
        for (nth, expert) in self.experts.iter_mut().enumerate() {
            if holders & 1 << nth != 0 {
                expert.policy.hit(number, object);
            } else if space <= self.capacity {
                while expert.used + space > self.capacity
                    && let Some(victim) = expert.policy.evict(object.sighting.now(), space)
                {
                    expert.used -= self.directory.entries[victim].space;
                    self.directory.release(victim, 1 << nth);
                }
                expert.policy.insert(number, object);
                expert.used += space;
                self.directory.entries[number].holders |= 1 << nth;
            }
        }
        // Forgets an object that was too large for every cache.
        self.directory.release(number, 0);
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        let number = self.directory.enter(object);
        self.directory.entries[number].holders |= REAL;
        self.held.insert(slot, number);
    }

    fn hit(&mut self, _slot: Slot, _object: Object<'_>) {}

    fn remove(&mut self, slot: Slot) {
        self.directory.release(self.held.remove(slot), REAL);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        let vote = |&number: &Slot| {
            let Entry { holders, tick, .. } = self.directory.entries[number];
            let votes =
                self.experts.iter().enumerate().map(|(nth, expert)| expert.weight * f64::from(holders >> nth & 1));
            (votes.sum(), tick)
        };
        self.held.lowest(vote).inspect(|&slot| self.remove(slot))
    }
}
