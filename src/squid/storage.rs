//! What Squid's stores are and how full, from the cache manager or from `squid.conf`.

use std::fmt;
use std::ops::RangeInclusive;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::SquidConf;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum StoreType {
    Ufs,
    Aufs,
    Diskd,
    Rock,
    /// No `cache_dir` at all.
    Memory,
}

impl StoreType {
    pub(super) fn of_cache_dir(name: &str) -> Option<Self> {
        [Self::Ufs, Self::Aufs, Self::Diskd, Self::Rock].into_iter().find(|kind| kind.to_string() == name)
    }
}

impl fmt::Display for StoreType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Store {
    pub kind: StoreType,
    /// Empty for memory.
    pub path: String,
    /// Zero if unknown, as for a nearly empty memory cache without `squid.conf`.
    pub capacity_bytes: u64,
    pub used_bytes: u64,
    /// The unit in which space is handed out.
    pub block_bytes: u64,
    /// The lengths that it takes, headers included. Only `squid.conf` tells.
    #[serde(skip)]
    pub lengths: RangeInclusive<u64>,
}

impl Store {
    /// An empty store with Squid's default block size.
    pub fn new(kind: StoreType, path: &str, capacity_bytes: u64) -> Self {
        let block_bytes = if kind == StoreType::Rock { 16 << 10 } else { 4 << 10 };
        Self { kind, path: path.into(), capacity_bytes, used_bytes: 0, block_bytes, lengths: 0..=u64::MAX }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Storage {
    /// The disk stores of all processes, each once; without any, the memory cache.
    pub stores: Vec<Store>,
    pub workers: u32,
    /// The share of a store at which Squid starts to trim it. Only `squid.conf` tells.
    pub low_watermark: Option<f64>,
    /// Only `squid.conf` tells.
    pub max_object_bytes: Option<u64>,
    /// The memory cache beside the disk stores. Only `squid.conf` tells.
    #[serde(skip)]
    pub memory: Option<Store>,
    /// `store_dir_select_algorithm round-robin`
    #[serde(skip)]
    pub fills_in_turn: bool,
}

impl Storage {
    /// What is known without `squid.conf`.
    pub fn of(stores: Vec<Store>, workers: u32) -> Self {
        Self { stores, workers, low_watermark: None, max_object_bytes: None, memory: None, fills_in_turn: false }
    }

    pub fn capacity_bytes(&self) -> u64 {
        self.stores.iter().map(|store| store.capacity_bytes).fold(0, u64::saturating_add)
    }

    pub fn used_bytes(&self) -> u64 {
        self.stores.iter().map(|store| store.used_bytes).fold(0, u64::saturating_add)
    }

    /// Adds what the cache manager does not say.
    pub fn with_conf(mut self, conf: &SquidConf) -> Self {
        let configured = conf.storage();
        for store in &mut self.stores {
            if let Some(stated) = configured.stores.iter().find(|stated| stated.path == store.path) {
                store.lengths = stated.lengths.clone();
                if store.kind == StoreType::Memory {
                    store.capacity_bytes = stated.capacity_bytes;
                }
            }
        }
        Self { stores: self.stores, workers: self.workers, ..configured }
    }

    /// Reads the cache manager's `storedir` page, which has a section for each process.
    pub fn parse(page: &str) -> Result<Self> {
        let sections: Vec<_> = page.split("Store Directory Statistics:").skip(1).collect();
        ensure!(!sections.is_empty(), "the reply is not the cache manager's `storedir` page");
        let mut stores: Vec<Store> = Vec::new();
        let mut workers = 0;
        for section in &sections {
            let found: Vec<_> = section.split("Store Directory #").skip(1).map(parse_directory).collect();
            ensure!(found.iter().all(Option::is_some), "the cache manager describes a store of an unknown kind");
            // Under SMP, each rock store is reported by a process of its own that serves no requests.
            workers += u32::from(found.iter().flatten().all(|store| store.kind != StoreType::Rock));
            stores.extend(found.into_iter().flatten());
        }
        if stores.is_empty() {
            // Every worker reports the same shared cache. An unshared one is not on this page.
            let shared = page.split_once("Shared Memory Cache").map_or("", |(_, rest)| rest);
            let mut memory = Store::new(StoreType::Memory, "", kilobytes(shared, "Maximum Size:").unwrap_or(0));
            if let Some(used_bytes) = kilobytes(shared, "Current Size:") {
                (memory.used_bytes, memory.block_bytes) = (used_bytes, 32 << 10);
            }
            stores.push(memory);
        }
        Ok(Self::of(stores, workers.max(1)))
    }

    /// Reads an unshared memory cache from the `info` page.
    pub(super) fn read_memory(&mut self, page: &str) {
        let used_bytes = kilobytes(page, "Storage Mem size:").unwrap_or(0);
        // The capacity shows only as a percentage with one decimal, too coarse while it is small.
        let percent = number(page, "Storage Mem capacity:").filter(|percent| *percent >= 10.0);
        let capacity_bytes = percent.map_or(0, |percent| (used_bytes as f64 * 100.0 / percent) as u64);
        self.stores = vec![Store { used_bytes, ..Store::new(StoreType::Memory, "", capacity_bytes) }];
    }
}

/// Reads from `0 (ufs): /path` on.
fn parse_directory(text: &str) -> Option<Store> {
    let (kind, path) = text.lines().next()?.split_once('(')?.1.split_once("): ")?;
    let mut store = Store::new(StoreType::of_cache_dir(kind)?, path.trim(), kilobytes(text, "Maximum Size:")?);
    store.used_bytes = kilobytes(text, "Current Size:")?;
    let block_bytes = match store.kind {
        StoreType::Rock => number(text, "Maximum slots:")
            .filter(|slots| *slots >= 1.0)
            .map(|slots| (store.capacity_bytes as f64 / (slots + 1.0)).round()),
        _ => number(text, "FS Block Size"),
    };
    store.block_bytes = block_bytes.filter(|bytes| *bytes >= 1.0).map_or(store.block_bytes, |bytes| bytes as u64);
    Some(store)
}

fn number(text: &str, label: &str) -> Option<f64> {
    let word = text.split_once(label)?.1.split_whitespace().next()?;
    word.trim_end_matches('%').parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

fn kilobytes(text: &str, label: &str) -> Option<u64> {
    number(text, label).map(|kilobytes| (kilobytes * 1024.0) as u64)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::squid::seeded;

    fn section(kid: usize, kind: &str, capacity_kb: u64, used_kb: u64) -> String {
        format!(
            "by kid{kid} {{\nStore Directory Statistics:\nMaximum Swap Size      : {capacity_kb} KB\n\n\
             Shared Memory Cache\nMaximum Size: 262144 KB\nCurrent Size: 64.00 KB 0.02%\n\n\
             Store Directory #0 ({kind}): /cache/{kid}\nFS Block Size 4096 Bytes\n\
             Maximum Size: {capacity_kb} KB\nCurrent Size: {used_kb}.00 KB\n}} by kid{kid}\n\n"
        )
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn stores_add_up_over_processes(sizes in vec((1..1u64 << 32, 0..1u64 << 32), 1..6), rock in 1..1u64 << 32) {
            let workers = sizes.iter().enumerate().map(|(kid, size)| section(kid + 1, "aufs", size.0, size.1));
            let page: String = workers.chain([section(9, "rock", rock, 16)]).collect();
            let storage = Storage::parse(&page).unwrap();
            prop_assert_eq!(storage.workers as usize, sizes.len());
            prop_assert_eq!(storage.capacity_bytes() >> 10, sizes.iter().map(|size| size.0).sum::<u64>() + rock);
            prop_assert_eq!(storage.used_bytes() >> 10, sizes.iter().map(|size| size.1).sum::<u64>() + 16);
        }

        #[test]
        fn a_damaged_page_is_refused_or_usable(cut in 0..300usize, noise in "\\PC{0,12}") {
            let mut page = section(1, "rock", 1024, 16);
            page.insert_str(cut.min(page.len()), &noise);
            if let Ok(storage) = Storage::parse(&page) {
                prop_assert!(storage.workers > 0 && !storage.stores.is_empty());
                prop_assert!(storage.stores.iter().all(|store| store.block_bytes > 0));
            }
        }
    }

    #[test]
    fn an_error_page_is_no_reading() {
        assert!(Storage::parse("<html>Access denied</html>").is_err());
    }
}
