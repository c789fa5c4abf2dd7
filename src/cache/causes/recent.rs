//! A table of bounded size that forgets what was not used for longest.

use crate::features::{KeyMap, Sharded, UrlKey};

struct Generations<V> {
    young: KeyMap<UrlKey, V>,
    old: KeyMap<UrlKey, V>,
}

impl<V> Default for Generations<V> {
    fn default() -> Self {
        Self { young: KeyMap::default(), old: KeyMap::default() }
    }
}

pub struct Recent<V> {
    shards: Sharded<Generations<V>>,
    max_in_shard: usize,
}

impl<V: Copy> Recent<V> {
    /// It keeps at least about `entries`, and at most twice as many.
    pub fn new(entries: usize) -> Self {
        let shards = Sharded::default();
        Self { max_in_shard: entries.div_ceil(shards.all().len()), shards }
    }

    pub fn get(&self, key: UrlKey) -> Option<V> {
        let shard = self.shards.of(key);
        shard.young.get(&key).or_else(|| shard.old.get(&key)).copied()
    }

    pub fn set(&mut self, key: UrlKey, value: V) {
        let shard = self.shards.of_mut(key);
        if shard.young.len() >= self.max_in_shard {
            shard.old = std::mem::take(&mut shard.young);
        }
        shard.young.insert(key, value);
    }
}
