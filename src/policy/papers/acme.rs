//! ACME: classic policies act as experts, each running a virtual cache of the real one's size that
//! holds no data. An expert loses weight whenever it would have missed. Each votes with its weight
//! for the objects that it holds, and the real cache evicts the object with the least vote.

use std::collections::BTreeSet;

use crate::features::{KeyMap, Now, UrlKey};
use crate::policy::classic::{self, Fifo, Random};
use crate::policy::lru::Lru;
use crate::policy::parts::PerSlot;
use crate::policy::{Object, Policy, Settings, Slot};

const EXPERTS: usize = 8;
/// What an expert's weight is multiplied by when it misses.
const PENALTY: f64 = 0.95;
/// The part of all weight that is shared out evenly after each update, so that a loser can recover.
const SHARE: f64 = 0.001;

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
    /// Bit `n` is set if the `n`th expert holds it.
    holders: u8,
    /// Its slot in the real cache.
    real: Option<Slot>,
}

/// Every object that any cache holds, under a number that all the experts use as its slot.
#[derive(Default)]
struct Directory {
    numbers: KeyMap<UrlKey, Slot>,
    entries: PerSlot<Entry>,
    free: Vec<Slot>,
    /// The real cache's objects by holders, and then by age. Those with the same holders get the
    /// same vote, so only the oldest of each group is a candidate.
    groups: BTreeSet<(u8, u64, Slot)>,
}

impl Directory {
    fn number(&mut self, object: Object<'_>) -> Slot {
        let (url, unused) = (object.features.history.url, self.numbers.len() as Slot);
        *self.numbers.entry(url).or_insert_with(|| {
            let number = self.free.pop().unwrap_or(unused);
            self.entries.set(number, Entry { url, space: object.space, ..Entry::default() });
            number
        })
    }

    /// Forgets an entry that no cache holds after the change.
    fn update(&mut self, number: Slot, change: impl FnOnce(&mut Entry)) {
        let entry = &mut self.entries[number];
        if let Some(slot) = entry.real {
            self.groups.remove(&(entry.holders, entry.tick, slot));
        }
        change(entry);
        if let Some(slot) = entry.real {
            self.groups.insert((entry.holders, entry.tick, slot));
        } else if entry.holders == 0 {
            self.numbers.remove(&entry.url);
            self.free.push(number);
        }
    }

    fn candidates(&self) -> impl Iterator<Item = &(u8, u64, Slot)> {
        std::iter::successors(self.groups.first(), |group| self.groups.range((group.0.checked_add(1)?, 0, 0)..).next())
    }
}

pub struct Acme {
    capacity: u64,
    experts: [Expert; EXPERTS],
    directory: Directory,
    /// The number of each object in the real cache.
    numbers: PerSlot<Slot>,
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
        Self { capacity: settings.capacity, experts, directory: Directory::default(), numbers: PerSlot::default() }
    }

    fn reweigh(&mut self, holders: u8) {
        if holders == 0 || holders == u8::MAX {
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
        let (number, now) = (self.directory.number(object), object.features.now());
        let Entry { mut holders, space, .. } = self.directory.entries[number];
        self.reweigh(holders);
        for (nth, expert) in self.experts.iter_mut().enumerate() {
            if holders & 1 << nth != 0 {
                expert.policy.hit(number, object);
            } else if space <= self.capacity {
                while expert.used + space > self.capacity
                    && let Some(victim) = expert.policy.evict(now, space)
                {
                    expert.used -= self.directory.entries[victim].space;
                    self.directory.update(victim, |entry| entry.holders &= !(1 << nth));
                }
                expert.policy.insert(number, object);
                expert.used += space;
                holders |= 1 << nth;
            }
        }
        self.directory.update(number, |entry| (entry.holders, entry.tick) = (holders, now.tick));
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        let number = self.directory.number(object);
        self.directory.update(number, |entry| entry.real = Some(slot));
        self.numbers.set(slot, number);
    }

    fn hit(&mut self, _slot: Slot, _object: Object<'_>) {}

    fn remove(&mut self, slot: Slot) {
        self.directory.update(self.numbers[slot], |entry| entry.real = None);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        let vote = |holders: u8| -> f64 {
            self.experts.iter().enumerate().map(|(nth, expert)| expert.weight * f64::from(holders >> nth & 1)).sum()
        };
        let candidates = self.directory.candidates().map(|&(holders, tick, slot)| (vote(holders), tick, slot));
        let (.., slot) = candidates.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))?;
        self.remove(slot);
        Some(slot)
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
