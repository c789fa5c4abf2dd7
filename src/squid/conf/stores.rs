//! What `squid.conf` says about where objects are kept.

use std::collections::HashSet;

use super::{Directive, SquidConf};
use crate::cache::Profile;
use crate::policy::PolicyName;
use crate::squid::{Storage, Store, StoreType};

impl SquidConf {
    /// The stores as configured, all empty. Squid's defaults stand in for what is not set.
    pub fn storage(&self) -> Storage {
        let (least, most) = (self.size("minimum_object_size"), self.size("maximum_object_size"));
        let (least, most) = (least.unwrap_or(0), most.unwrap_or(4 << 20));
        let mut paths = HashSet::new();
        let stores = self.all("cache_dir").filter_map(|line| cache_dir(line, least, most));
        let mut stores: Vec<_> = stores.filter(|store| paths.insert(store.path.clone())).collect();

        let unshared = self.setting("memory_cache_shared").is_some_and(|shared| shared == "off");
        let copies = if unshared { self.workers() } else { 1 };
        let capacity = self.size("cache_mem").unwrap_or(256 << 20).saturating_mul(copies.into());
        let most_in_memory = self.size("maximum_object_size_in_memory").unwrap_or(512 << 10).min(most);
        let mut memory = Some(Store { lengths: least..=most_in_memory, ..Store::new(StoreType::Memory, "", capacity) });
        if stores.is_empty() {
            stores.extend(memory.take());
        }
        let percent = self.setting("cache_swap_low").and_then(|low| low.trim_end_matches('%').parse().ok());
        Storage {
            max_object_bytes: stores.iter().map(|store| *store.lengths.end()).max(),
            stores,
            memory: memory.filter(|memory| memory.capacity_bytes > 0),
            workers: self.workers(),
            low_watermark: Some(f64::from(percent.unwrap_or(90u8).min(100)) / 100.0),
            fills_in_turn: self.setting("store_dir_select_algorithm").is_some_and(|name| name == "round-robin"),
        }
    }

    /// `None` for a Squid that has nowhere to store anything.
    pub fn profile(&self) -> Option<Profile> {
        let layout = Some(self.storage().layout()).filter(|layout| layout.capacity() > 0)?;
        Some(Profile { layout, policy: self.stock_policy(), collapses: self.collapses() })
    }

    /// How the first store evicts: `lru`, `gdsf` or `lfuda`.
    pub fn replacement_policy(&self) -> &'static str {
        let line = match self.directives.iter().position(|line| line.name == "cache_dir") {
            // A `cache_dir` takes the policy that stands when Squid reads it.
            Some(store) => self.directives[..store].iter().rfind(|line| line.name == "cache_replacement_policy"),
            None => self.all("memory_replacement_policy").next_back(),
        };
        let words = line.map(Directive::words).unwrap_or_default();
        let is_named = |name: &&str| words.iter().any(|word| word.eq_ignore_ascii_case(name));
        ["gdsf", "lfuda"].into_iter().find(is_named).unwrap_or("lru")
    }

    /// The policy that models this Squid's own choice of victims. `rock` ignores the configured one, and
    /// takes whatever its cursor meets in a table that is ordered by hash.
    pub fn stock_policy(&self) -> PolicyName {
        let is_rock = self.storage().stores.iter().all(|store| store.kind == StoreType::Rock);
        (if is_rock { "random" } else { self.replacement_policy() }).parse().unwrap_or_else(|_| PolicyName::lru())
    }
}

fn cache_dir(directive: &Directive, least: u64, most: u64) -> Option<Store> {
    let [kind, path, megabytes, ..] = &directive.words()[..] else { return None };
    let capacity_bytes = megabytes.parse::<u64>().ok()?.checked_mul(1 << 20)?;
    let store = Store::new(StoreType::of_cache_dir(kind)?, path, capacity_bytes);
    Some(Store {
        block_bytes: option(directive, "slot-size=").unwrap_or(store.block_bytes),
        lengths: option(directive, "min-size=").unwrap_or(0).max(least)
            ..=option(directive, "max-size=").unwrap_or(most),
        ..store
    })
}

fn option(directive: &Directive, prefix: &str) -> Option<u64> {
    directive.words().iter().find_map(|word| word.strip_prefix(prefix)?.parse().ok()).filter(|number| *number > 0)
}
