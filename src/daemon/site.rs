//! The Squid that the daemon serves: how much room it has, and whether purging can help it.

use crate::config::Config;
use crate::policy::PolicyName;
use crate::squid::{SquidConf, Storage, StoreType};
use crate::text::size;

/// How far under the mark at which Squid starts to evict its store is kept, as a share of the capacity.
/// It takes up what arrives before the daemon has read of it and purged.
const HEADROOM: f64 = 0.01;
const DEFAULT_LOW_WATERMARK: f64 = 0.9;
/// A memory cache has no watermark, and evicts as it fills. This leaves room for replies under way.
const MEMORY_MARK: f64 = 0.96;

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub capacity: u64,
    /// How full the store is to be kept.
    pub target: u64,
    pub block_bytes: u64,
    pub max_object_bytes: u64,
    /// Squid's own policy, if `squid.conf` is there to tell.
    pub stock: Option<PolicyName>,
    /// Whether `store.log` numbers its files without clashes.
    pub has_one_worker: bool,
    /// Why purging cannot help.
    pub obstacle: Option<String>,
}

impl Site {
    /// Believes the cache manager's `reading` first, then `capacity`, then `squid.conf`. `None` if none gives a size.
    pub fn of(config: &Config, conf: Option<&SquidConf>, reading: Option<&Storage>) -> Option<Self> {
        let configured = conf.map(SquidConf::storage);
        let reading = reading.filter(|reading| reading.capacity_bytes() > 0);
        let stated = configured.as_ref().map(Storage::capacity_bytes).filter(|&capacity| capacity > 0);
        let capacity = reading.map(Storage::capacity_bytes).or(config.capacity).or(stated)?;
        let storage = reading.or(configured.as_ref());
        let first = storage.and_then(|storage| storage.stores.first());
        let in_memory = first.is_some_and(|store| store.kind == StoreType::Memory);
        let low_watermark = storage.and_then(|storage| storage.low_watermark).unwrap_or(DEFAULT_LOW_WATERMARK);
        let mark = if in_memory { MEMORY_MARK } else { low_watermark };
        Some(Self {
            capacity,
            target: (capacity as f64 * (mark - HEADROOM).max(0.01)) as u64,
            block_bytes: first.map_or(4096, |store| store.block_bytes),
            max_object_bytes: storage.and_then(|storage| storage.max_object_bytes).unwrap_or(u64::MAX),
            stock: conf.and_then(|conf| conf.replacement_policy().parse().ok()),
            has_one_worker: storage.is_none_or(|storage| storage.workers == 1),
            obstacle: obstacle(config, conf, reading, stated),
        })
    }

    /// Whether a twin built for `self` also suits `other`. A memory cache's size is known only roughly.
    pub fn is_like(&self, other: &Self) -> bool {
        self.target.abs_diff(other.target) <= self.target / 100
            && *self == Self { capacity: self.capacity, target: self.target, ..other.clone() }
    }
}

fn obstacle(
    config: &Config,
    conf: Option<&SquidConf>,
    reading: Option<&Storage>,
    stated: Option<u64>,
) -> Option<String> {
    let Some(reading) = reading else {
        return Some(match config.control_port {
            None => "no `control_port` is set to purge through; `inkling setup` adds one".into(),
            Some(port) => format!("the cache manager at {port} has not told the store's size"),
        });
    };
    let (capacity, used) = (reading.capacity_bytes(), reading.used_bytes());
    let has = |kind: StoreType| reading.stores.iter().any(|store| store.kind == kind);
    if has(StoreType::Rock) {
        Some("a rock store overwrites objects by key and by a rotating cursor, whatever room purges make".into())
    } else if has(StoreType::Memory) && reading.workers > 1 {
        Some("the workers' shared memory cache overwrites objects by key, whatever room purges make".into())
    } else if reading.workers > 1 {
        Some("each Squid worker has a store of its own, and a purge reaches only one of them".into())
    } else if conf.is_some_and(|conf| conf.store_id_program().is_some()) {
        Some("with `store_id_program`, purging one URL could remove what another still needs".into())
    } else if used / 2 > capacity {
        Some(format!("Squid reports {} in a store of {}, which cannot be right", size(used), size(capacity)))
    } else {
        let stated = stated.filter(|&stated| stated / 2 > capacity)?;
        Some(format!("Squid reports a store of {}, but squid.conf says {}", size(capacity), size(stated)))
    }
}
