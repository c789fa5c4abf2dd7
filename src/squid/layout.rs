//! Turns Squid's stores into the layout of the cache model.

use super::{SquidConf, Storage, Store, StoreType};
use crate::cache::{Layout, PoolSpec, Role};

const DEFAULT_LOW_WATERMARK: f64 = 0.9;
/// A memory cache has no watermark, and evicts as it fills. This leaves room for replies under way.
const MEMORY_MARK: f64 = 0.96;

impl Storage {
    /// The stores that take the same objects, in the order of the layout's pools.
    fn groups(&self) -> Vec<Vec<&Store>> {
        let mut groups: Vec<Vec<&Store>> = Vec::new();
        for store in &self.stores {
            let is_alike = |other: &Store| (&other.lengths, other.block_bytes) == (&store.lengths, store.block_bytes);
            match groups.iter_mut().find(|group| is_alike(group[0])) {
                Some(group) => group.push(store),
                None => groups.push(vec![store]),
            }
        }
        groups
    }

    pub fn layout(&self) -> Layout {
        let mut layout = Layout { pools: self.groups().iter().map(|group| self.pool(group)).collect() };
        if let Some(memory) = &self.memory {
            let keeps_copies = self.workers > 1 || self.stores.iter().any(|store| store.kind == StoreType::Rock);
            let is_stored = |length: &u64| self.stores.iter().any(|store| store.lengths.contains(length));
            if keeps_copies || ![memory.lengths.start(), memory.lengths.end()].into_iter().all(is_stored) {
                let role = if keeps_copies { Role::MemoryInFront } else { Role::MemoryForTheRest };
                layout.pools.push(PoolSpec { role, ..self.pool(&[memory]) });
            }
        }
        layout
    }

    /// How full each of the layout's stores is.
    pub fn used_by_pool(&self) -> Vec<u64> {
        let used = |group: &Vec<&Store>| group.iter().map(|store| store.used_bytes).fold(0, u64::saturating_add);
        self.groups().iter().map(used).collect()
    }

    /// Why purging cannot help such a Squid.
    pub fn obstacle_to_purging(&self, conf: Option<&SquidConf>) -> Option<&'static str> {
        let has = |kind: StoreType| self.stores.iter().any(|store| store.kind == kind);
        if has(StoreType::Rock) {
            Some("a rock store overwrites objects by key and by a rotating cursor, whatever room purges make")
        } else if has(StoreType::Memory) && self.workers > 1 {
            Some("the workers' shared memory cache overwrites objects by key, whatever room purges make")
        } else if self.workers > 1 {
            Some("each Squid worker has a store of its own, and a purge reaches only one of them")
        } else if self.fills_unevenly() {
            Some("under `round-robin` the smallest `cache_dir` fills first, and purges would keep the others empty")
        } else if conf.is_some_and(|conf| conf.store_id_program().is_some() && !conf.tells_store_ids()) {
            Some("Inkling is not told the IDs of `store_id_program`; `inkling setup --apply` changes that")
        } else {
            None
        }
    }

    /// `rock`, and memory that workers share, choose their victims by key.
    pub fn takes_replacement_policy(&self) -> bool {
        self.stores
            .iter()
            .any(|store| store.kind != StoreType::Rock && (store.kind != StoreType::Memory || self.workers == 1))
    }

    /// Whether a small store fills up long before a large one that takes the same objects.
    fn fills_unevenly(&self) -> bool {
        let is_uneven = |group: &Vec<&Store>| group.iter().any(|store| store.capacity_bytes != group[0].capacity_bytes);
        self.fills_in_turn && self.groups().iter().any(is_uneven)
    }

    fn pool(&self, group: &[&Store]) -> PoolSpec {
        let mark = match group[0].kind {
            StoreType::Memory => MEMORY_MARK,
            StoreType::Rock => 1.0,
            _ => self.low_watermark.unwrap_or(DEFAULT_LOW_WATERMARK),
        };
        let free = |store: &Store| store.capacity_bytes.saturating_sub((store.capacity_bytes as f64 * mark) as u64);
        // By default Squid writes to the store with the most free space, so all keep as much free as the largest.
        let shared_free = if self.fills_in_turn { 0 } else { group.iter().map(|store| free(store)).max().unwrap_or(0) };
        let room = |store: &&Store| store.capacity_bytes.saturating_sub(free(store).max(shared_free));
        PoolSpec {
            role: Role::Store,
            capacity: group.iter().map(|store| store.capacity_bytes).fold(0, u64::saturating_add),
            room: group.iter().map(room).fold(0, u64::saturating_add),
            block: Some(group[0].block_bytes.max(1)),
            lengths: group[0].lengths.clone(),
            is_local_memory: self.stores[0].kind == StoreType::Memory && self.workers == 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each pool's role, and its room in tenths of a megabyte.
    fn pools(conf: &str) -> Vec<(Role, u64)> {
        let layout = SquidConf::parse(conf.as_bytes()).unwrap().storage().layout();
        layout.pools.iter().map(|pool| (pool.role, (pool.room as f64 / 104_857.6).round() as u64)).collect()
    }

    #[test]
    fn stores_that_take_the_same_sizes_are_one_pool() {
        let two = "cache_dir ufs /a 100 4 4\ncache_dir ufs /b 20 4 4";
        assert_eq!(pools(two), [(Role::Store, 1000)]);
        assert_eq!(pools(&format!("{two}\nstore_dir_select_algorithm round-robin")), [(Role::Store, 1080)]);
        assert_eq!(pools(&format!("{two} max-size=4096")), [(Role::Store, 900), (Role::Store, 180)]);
    }

    #[test]
    fn memory_adds_room_only_where_it_holds_what_the_disk_does_not() {
        assert_eq!(pools("cache_mem 10 MB"), [(Role::Store, 96)]);
        assert_eq!(pools("cache_mem 10 MB\ncache_dir ufs /a 100 4 4"), [(Role::Store, 900)]);
        assert_eq!(pools("cache_mem 10 MB\ncache_dir ufs /a 100 4 4 min-size=9000")[1], (Role::MemoryForTheRest, 96));
        assert_eq!(pools("cache_mem 10 MB\ncache_dir rock /a 100"), [(Role::Store, 1000), (Role::MemoryInFront, 96)]);
    }
}
