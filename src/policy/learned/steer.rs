//! `learned`: the model admits and evicts.
//!
//! Values fall with age, so there is no order to keep. Each eviction looks at a few more objects
//! and takes the cheapest on a list of candidates that earlier looks have built up.

use std::sync::Arc;

use super::reuse::DensityCurve;
use super::threshold::Threshold;
use crate::features::{Features, Now};
use crate::model::Model;
use crate::model::fast_math::exp2;
use crate::policy::{Appraisal, Object, Policy, Settings, Slot};

/// How many objects of each shelf an eviction looks at.
const SAMPLE: usize = 6;
const CANDIDATES: usize = 16;
/// After this many ticks without an eviction the price sinks, or one that refused everything would never fall.
const QUIET_TICKS: u64 = 64;
const SIZE_CLASSES: usize = 10;
/// A large newcomer evicts objects that its own early exit will not bring back. So it pays rent for
/// this much of a victim's usual age on top, scaled by its share of the cache.
const DISPLACEMENT: f32 = 0.2;
/// The same at first sight. The model has seen few objects that large, and its hopes for them are the least sure.
const FIRST_SIGHT_DISPLACEMENT: f32 = 10.0;
/// That usual age follows about this many victims.
const AGE_MEMORY: f32 = 100.0;

/// What a survey reads, kept apart from `Resident` so that it reads little memory.
#[derive(Clone, Copy)]
struct Entry {
    slot: Slot,
    /// Which model `curve` came from. Zero until it is first needed, which for a hot object is never.
    edition: u32,
    last_tick: u64,
    curve: DensityCurve,
}

/// Objects of like size. Large ones are few but take most of the space, and a plain sample would seldom meet them.
#[derive(Default)]
struct SizeClass {
    entries: Vec<Entry>,
    cursor: usize,
}

#[derive(Clone, Copy, Default)]
struct Resident {
    position: usize,
    space: u64,
    features: Features,
}

pub struct Learned {
    threshold: Threshold,
    classes: [SizeClass; SIZE_CLASSES],
    residents: Vec<Resident>,
    edition: u32,
    /// The next victims with their log values, cheapest last.
    candidates: Vec<(f32, Slot)>,
    last_survey: u64,
    victim_age: f32,
}

impl Learned {
    pub fn new(settings: Settings) -> Self {
        Self {
            threshold: Threshold::new(settings),
            classes: Default::default(),
            residents: Vec::new(),
            edition: 1,
            candidates: Vec::new(),
            last_survey: 0,
            victim_age: 0.0,
        }
    }

    fn survey(&mut self, now: Now) {
        self.last_survey = now.tick;
        for SizeClass { entries, cursor } in &mut self.classes {
            for _ in 0..entries.len().min(SAMPLE) {
                *cursor = if *cursor + 1 < entries.len() { *cursor + 1 } else { 0 };
                let entry = &mut entries[*cursor];
                if entry.edition != self.edition {
                    let Resident { features, space, .. } = &self.residents[entry.slot as usize];
                    (entry.curve, entry.edition) =
                        (self.threshold.curve(Object { features, space: *space }), self.edition);
                }
                nominate(&mut self.candidates, entry.curve.at(now.tick.saturating_sub(entry.last_tick)), entry.slot);
            }
        }
    }
}

fn nominate(candidates: &mut Vec<(f32, Slot)>, value: f32, slot: Slot) {
    if candidates.len() < CANDIDATES || value < candidates[0].0 {
        candidates.retain(|other| other.1 != slot);
        candidates.insert(candidates.partition_point(|other| other.0 > value), (value, slot));
        if candidates.len() > CANDIDATES {
            candidates.remove(0);
        }
    }
}

/// Each shelf holds objects four times the size of the one before, from 4 KB.
fn class_of(space: u64) -> usize {
    (((space.saturating_sub(1) >> 11) | 1).ilog2().div_ceil(2) as usize).min(SIZE_CLASSES - 1)
}

impl Policy for Learned {
    fn observe(&mut self, object: Object<'_>) {
        let now = object.features.now();
        if self.threshold.has_price() && now.tick >= self.last_survey + QUIET_TICKS {
            self.survey(now);
            self.threshold.note_offer(self.candidates.last().map_or(0.0, |cheapest| exp2(cheapest.0)));
        }
    }

    fn admits(&self, object: Object<'_>) -> bool {
        let displacement = if object.features.history.requests <= 1 { FIRST_SIGHT_DISPLACEMENT } else { DISPLACEMENT };
        let extra_ticks =
            displacement * self.victim_age * object.space as f32 / self.threshold.settings.capacity as f32;
        let repays = |stay| self.threshold.repays(object, stay, extra_ticks);
        self.threshold.applicant(object).is_none_or(|reuse| reuse.stays().any(repays))
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        let entries = &mut self.classes[class_of(object.space)].entries;
        self.residents.resize(self.residents.len().max(slot as usize + 1), Resident::default());
        self.residents[slot as usize] =
            Resident { position: entries.len(), space: object.space, features: *object.features };
        entries.push(Entry { slot, edition: 0, last_tick: object.features.now().tick, curve: DensityCurve::default() });
        self.threshold.used += object.space;
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        let resident = &mut self.residents[slot as usize];
        resident.features = *object.features;
        let entry = &mut self.classes[class_of(resident.space)].entries[resident.position];
        (entry.edition, entry.last_tick) = (0, object.features.now().tick);
        self.candidates.retain(|other| other.1 != slot);
    }

    fn remove(&mut self, slot: Slot) {
        let Resident { position, space, .. } = self.residents[slot as usize];
        let entries = &mut self.classes[class_of(space)].entries;
        entries.swap_remove(position);
        if let Some(moved) = entries.get(position) {
            self.residents[moved.slot as usize].position = position;
        }
        self.candidates.retain(|other| other.1 != slot);
        self.threshold.used -= space;
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        self.survey(now);
        let (value, slot) = self.candidates.pop()?;
        let victim = &self.residents[slot as usize];
        self.threshold.note_victim(exp2(value), victim.space);
        self.victim_age += (now.tick.saturating_sub(victim.features.now().tick) as f32 - self.victim_age) / AGE_MEMORY;
        self.remove(slot);
        Some(slot)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.threshold.use_model(model);
        self.edition += 1;
        self.candidates.clear();
    }

    fn resize(&mut self, capacity: u64) {
        self.threshold.settings.capacity = capacity;
    }

    fn appraise(&self, object: Object<'_>, now: Now) -> Option<Appraisal> {
        Some(self.threshold.appraise(object, now))
    }
}
