//! A log's cacheable requests, held in memory to be replayed many times.

use crate::cache::{Cache, Inference, Key, Layout, PoolSpec, Profile};
use crate::features::{Access, Circumstance, KeyMap, Tracker, UrlKey, Window};
use crate::policy::{Objective, Settings};

/// An object that a cache of this share of the real size would hold was surely in the real one.
const SURE_SHARE: f64 = 0.75;

/// In each access, `bytes` is the object's size as far as the log had shown it by then.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub accesses: Vec<Access>,
}

impl Trace {
    pub fn new(mut accesses: Vec<Access>) -> Self {
        let partial = accesses.iter().filter(|access| !access.whole);
        let mut sizes: KeyMap<UrlKey, u64> = partial.map(|access| (access.url, 0)).collect();
        for access in &mut accesses {
            if let Some(size) = sizes.get_mut(&access.url) {
                *size = if access.whole { access.bytes } else { access.bytes.max(*size) };
                access.bytes = *size;
            }
        }
        Self { accesses }
    }

    /// Marks the misses that the logging Squid cannot have had for lack of room.
    pub fn explain_misses(&mut self, Profile { layout, policy, .. }: &Profile) {
        let smaller = layout.with_capacity((layout.capacity() as f64 * SURE_SHARE) as u64);
        let mut cache =
            Cache::new(smaller, policy, Settings::new(0, Objective::default(), None)).trimmed_by_squid(policy);
        let mut tracker = Tracker::new(Window::default(), Tracker::DEFAULT_MAX_URLS);
        let mut inference = Inference::default();
        for access in &mut self.accesses {
            inference.refine(access, cache.get(cache.key_of(access)).is_some() && !cache.is_erratic());
            cache.apply(access, &tracker.observe(access), true, |_| {});
        }
    }

    /// How many requests warm the cache before counting starts.
    pub fn warmup_len(&self, share: f64) -> usize {
        (self.accesses.len() as f64 * share) as usize
    }

    /// More than any cache could ever hold of it at once. An unknown variant leaves its last copy behind.
    pub(super) fn most_space(&self, layout: &Layout) -> u64 {
        let (mut spaces, mut left_behind) = (KeyMap::<Key, u64>::default(), 0u64);
        for access in &self.accesses {
            let space = |pool: &PoolSpec| {
                pool.space(access.bytes).saturating_add(if access.variant == 0 { 0 } else { pool.space(0) })
            };
            let (space, most) = (
                access.weight.times(layout.stores().map(space).max().unwrap_or(0)),
                spaces.entry(Key::of(access)).or_default(),
            );
            *most = space.max(*most);
            left_behind =
                left_behind.saturating_add(if access.circumstance == Circumstance::OtherVariant { *most } else { 0 });
        }
        spaces.values().fold(left_behind, |total, &space| total.saturating_add(space))
    }

    /// The space that would hold every object.
    pub fn unique_bytes(&self) -> u64 {
        let storable = self.accesses.iter().filter(|access| access.circumstance != Circumstance::Unstorable);
        let sizes: KeyMap<Key, u64> =
            storable.map(|access| (Key::of(access), access.weight.times(access.bytes))).collect();
        sizes.values().fold(0, |total, &size| total.saturating_add(size))
    }
}
