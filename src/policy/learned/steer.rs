//! `learned`: the model admits and evicts.
//!
//! Densities fall with age, so there is no order to keep. Each eviction looks at a few more objects
//! and takes the lowest of the candidates that earlier looks have found.

use std::sync::Arc;

use super::estimates::{Estimate, Estimator};
use crate::features::Now;
use crate::model::Model;
use crate::model::fast_math::exp2;
use crate::policy::{Appraisal, Object, Policy, Settings, Slot, Terms};

/// How many objects of each size class an eviction looks at.
const SAMPLE: usize = 6;
const CANDIDATES: usize = 16;
/// After this many ticks without an eviction the threshold sinks, or one that refused everything would never fall.
const QUIET_TICKS: u64 = 64;
const SIZE_CLASSES: usize = 10;
/// A large newcomer evicts objects that its own early exit will not bring back. So it pays for
/// this much of a victim's usual age on top, scaled by its share of the cache.
const DISPLACEMENT: f32 = 0.2;
/// The same at first sight. The model has seen few objects that large, and its hopes for them are the least sure.
const FIRST_SIGHT_DISPLACEMENT: f32 = 10.0;
/// That usual age follows about this many victims.
const AGE_MEMORY: f32 = 100.0;
/// Added to the log density of an object in its grace, which puts it above every other.
const GRACE_BONUS: f32 = 512.0;

/// What a sample reads, kept apart from `Resident` so that it reads little memory.
#[derive(Clone, Copy)]
struct Entry {
    slot: Slot,
    grace: u32,
    estimate: Estimate,
}

/// Objects of like size. Large ones are few but take most of the space, and a plain sample would seldom meet them.
#[derive(Default)]
struct SizeClass {
    entries: Vec<Entry>,
    cursor: usize,
}

#[derive(Clone, Copy, Default)]
#[repr(Rust, packed(4))]
struct Resident {
    position: u32,
    space: u64,
}

pub struct Learned {
    estimator: Estimator,
    classes: [SizeClass; SIZE_CLASSES],
    residents: Vec<Resident>,
    /// The next victims with their log densities, the lowest last.
    candidates: Vec<(f32, Slot)>,
    last_sample: u64,
    victim_age: f32,
    shuffler: fastrand::Rng,
}

impl Learned {
    pub fn new(settings: Settings) -> Self {
        Self {
            estimator: Estimator::new(settings),
            classes: Default::default(),
            residents: Vec::new(),
            candidates: Vec::new(),
            last_sample: 0,
            victim_age: 0.0,
            shuffler: fastrand::Rng::with_seed(0),
        }
    }

    fn sample(&mut self, now: Now) {
        self.last_sample = now.tick;
        for SizeClass { entries, cursor } in &mut self.classes {
            for _ in 0..entries.len().min(SAMPLE) {
                *cursor = if *cursor + 1 < entries.len() { *cursor + 1 } else { 0 };
                let Entry { slot, grace, estimate } = &mut entries[*cursor];
                let bonus = if estimate.age(now) < *grace { GRACE_BONUS } else { 0.0 };
                nominate(&mut self.candidates, self.estimator.log_density(*slot, estimate, now) + bonus, *slot);
            }
        }
    }

    fn entry(&mut self, slot: Slot) -> &mut Entry {
        let Resident { position, space } = self.residents[slot as usize];
        &mut self.classes[class_of(space)].entries[position as usize]
    }
}

fn nominate(candidates: &mut Vec<(f32, Slot)>, density: f32, slot: Slot) {
    if candidates.len() < CANDIDATES || density < candidates[0].0 {
        candidates.retain(|other| other.1 != slot);
        candidates.insert(candidates.partition_point(|other| other.0 > density), (density, slot));
        if candidates.len() > CANDIDATES {
            candidates.remove(0);
        }
    }
}

/// A candidate's density, without any bonus.
fn density(ranked: f32) -> f32 {
    exp2(if ranked > GRACE_BONUS / 2.0 { ranked - GRACE_BONUS } else { ranked })
}

/// Each class holds objects four times the size of the one before, from 4 KB.
fn class_of(space: u64) -> usize {
    (((space.saturating_sub(1) >> 11) | 1).ilog2().div_ceil(2) as usize).min(SIZE_CLASSES - 1)
}

impl Policy for Learned {
    fn observe(&mut self, object: Object<'_>) {
        let now = object.features.now();
        if self.estimator.threshold.is_set() && now.tick >= self.last_sample + QUIET_TICKS {
            self.sample(now);
            self.estimator.threshold.note_offer(self.candidates.last().map_or(0.0, |lowest| density(lowest.0)));
        }
    }

    fn admits(&self, object: Object<'_>) -> bool {
        self.terms(object).is_none_or(|terms| terms.pays())
    }

    fn terms(&self, object: Object<'_>) -> Option<Terms> {
        let threshold = &self.estimator.threshold;
        let factor = if object.features.history.requests <= 1 { FIRST_SIGHT_DISPLACEMENT } else { DISPLACEMENT };
        let displacement = factor * self.victim_age * object.space as f32 / threshold.settings.capacity as f32;
        let reuse = threshold.applicant(object)?;
        let all = reuse.stays().map(|stay| threshold.terms(object, stay, displacement));
        all.max_by(|one, other| (one.benefit() - one.cost()).total_cmp(&(other.benefit() - other.cost())))
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        let entries = &mut self.classes[class_of(object.space)].entries;
        self.residents.resize(self.residents.len().max(slot as usize + 1), Resident::default());
        self.residents[slot as usize] = Resident { position: entries.len() as u32, space: object.space };
        entries.push(Entry { slot, grace: object.grace, estimate: self.estimator.estimate(slot, object) });
        if !self.estimator.threshold.is_set() {
            // A sample reads neighbours, and the first objects to arrive are the hottest. Later ones mix by
            // themselves, as they take the places of victims.
            let (last, other) = (entries.len() - 1, self.shuffler.usize(..entries.len()));
            entries.swap(last, other);
            for position in [last, other] {
                self.residents[entries[position].slot as usize].position = position as u32;
            }
        }
        self.estimator.threshold.used += object.space;
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        *self.entry(slot) = Entry { slot, grace: object.grace, estimate: self.estimator.estimate(slot, object) };
        self.candidates.retain(|other| other.1 != slot);
    }

    fn remove(&mut self, slot: Slot) {
        let Resident { position, space } = self.residents[slot as usize];
        let entries = &mut self.classes[class_of(space)].entries;
        entries.swap_remove(position as usize);
        if let Some(moved) = entries.get(position as usize) {
            self.residents[moved.slot as usize].position = position;
        }
        self.candidates.retain(|other| other.1 != slot);
        self.estimator.threshold.used -= space;
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        self.sample(now);
        let (ranked, slot) = self.candidates.pop()?;
        self.estimator.threshold.note_victim(density(ranked), self.residents[slot as usize].space);
        self.victim_age += (self.entry(slot).estimate.age(now) as f32 - self.victim_age) / AGE_MEMORY;
        self.remove(slot);
        Some(slot)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.estimator.use_model(model);
        self.candidates.clear();
    }

    fn resize(&mut self, capacity: u64) {
        self.estimator.threshold.settings.capacity = capacity;
    }

    fn appraise(&self, object: Object<'_>, now: Now) -> Option<Appraisal> {
        Some(self.estimator.threshold.appraise(object, now))
    }
}
