//! The Squid that the daemon serves: how much room it has, and whether purging can help it.

use crate::cache::Layout;
use crate::config::Config;
use crate::policy::PolicyName;
use crate::squid::{SquidConf, Storage, Store, StoreType};
use crate::text::size;

#[derive(Clone, Debug, PartialEq)]
pub struct Proxy {
    /// As a stock Squid fills it.
    pub layout: Layout,
    /// Squid's own policy. Its default stands in if there is no `squid.conf` to tell.
    pub stock: PolicyName,
    pub collapses: bool,
    pub stores_nothing: bool,
    /// Whether `store.log` numbers its files without clashes.
    pub has_one_worker: bool,
    /// Why purging cannot help.
    pub obstacle: Option<String>,
}

impl Proxy {
    /// Believes the cache manager's `reading` first, then `capacity`, then `squid.conf`. `None` if none gives a size.
    pub fn of(config: &Config, conf: Option<&SquidConf>, reading: Option<&Storage>) -> Option<Self> {
        let configured = conf.map(SquidConf::storage);
        let reading = reading.filter(|reading| reading.capacity_bytes() > 0);
        let stated = configured.as_ref().filter(|storage| storage.capacity_bytes() > 0);
        let layout = match (reading, config.capacity, stated) {
            (Some(storage), ..) | (None, None, Some(storage)) => storage.layout(),
            (None, Some(capacity), Some(storage)) => storage.layout().with_capacity(capacity),
            (None, capacity, None) => Storage::of(vec![Store::new(StoreType::Ufs, "", capacity?)], 1).layout(),
        };
        Some(Self {
            layout,
            stock: conf.map_or_else(PolicyName::lru, SquidConf::stock_policy),
            collapses: conf.is_some_and(SquidConf::collapses),
            stores_nothing: conf.is_some_and(|conf| conf.caching_switch().is_some()),
            has_one_worker: reading.or(configured.as_ref()).is_none_or(|storage| storage.workers == 1),
            obstacle: obstacle(config, conf, reading, stated.map(Storage::capacity_bytes)),
        })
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
    if let Some(obstacle) = reading.obstacle_to_purging(conf) {
        Some(obstacle.into())
    } else if used / 2 > capacity {
        Some(format!("Squid reports {} in a store of {}, which cannot be right", size(used), size(capacity)))
    } else {
        let stated = stated.filter(|&stated| stated / 2 > capacity)?;
        Some(format!("Squid reports a store of {}, but squid.conf says {}", size(capacity), size(stated)))
    }
}
