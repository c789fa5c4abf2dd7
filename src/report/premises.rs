//! What is known of the proxy apart from its log, and how Inkling would be set.

use std::path::PathBuf;

use serde::Serialize;

use super::what_if::ROCK;
use crate::config::Config;
use crate::features::Window;
use crate::policy::{Objective, PolicyName};
use crate::sim::Plan;
use crate::squid::SquidConf;

#[derive(Clone, Debug, Serialize)]
pub struct Premises {
    /// The files that were read.
    pub config: Option<PathBuf>,
    pub squid_conf: Option<PathBuf>,
    pub objective: Objective,
    pub write_cost: f32,
    #[serde(skip)]
    pub conf: Option<SquidConf>,
    #[serde(skip)]
    pub capacity: Option<u64>,
    /// More sizes to put on the curves.
    #[serde(skip)]
    pub other_capacities: Vec<u64>,
    /// The policy that models Squid's own.
    #[serde(skip)]
    pub policy: &'static str,
    #[serde(skip)]
    pub max_object_bytes: Option<u64>,
    #[serde(skip)]
    pub window: Window,
}

impl Premises {
    /// The first of `capacities` is the cache's own.
    pub fn new(config: &Config, conf: Option<SquidConf>, capacities: &[u64]) -> Self {
        let storage = conf.as_ref().map(SquidConf::storage);
        let configured = storage.as_ref().map(|storage| storage.capacity_bytes()).filter(|&bytes| bytes > 0);
        let own_policy =
            |conf: &SquidConf| if conf.stock_policy().to_string() == ROCK { ROCK } else { conf.replacement_policy() };
        Self {
            config: config.file.clone(),
            squid_conf: config.squid_conf.clone(),
            objective: config.objective,
            write_cost: config.write_cost.unwrap_or(config.objective.write_cost()),
            capacity: capacities.first().copied().or(config.capacity).or(configured),
            other_capacities: capacities.iter().skip(1).copied().collect(),
            policy: conf.as_ref().map_or("lru", own_policy),
            max_object_bytes: storage.and_then(|storage| storage.max_object_bytes),
            window: config.window,
            conf,
        }
    }

    /// With nothing to compare yet.
    pub(super) fn plan(&self) -> Plan {
        let (objective, write_cost, window) = (self.objective, Some(self.write_cost), self.window);
        Plan {
            objective,
            write_cost,
            window,
            squid: self.conf.as_ref().and_then(SquidConf::profile),
            ..Plan::new(Vec::new(), Vec::new())
        }
    }

    pub(super) fn stock(&self) -> PolicyName {
        self.conf.as_ref().map_or_else(PolicyName::lru, SquidConf::stock_policy)
    }

    pub(super) fn caching_switch(&self) -> Option<String> {
        self.conf.as_ref()?.caching_switch()
    }

    pub(super) fn obstacle_to_purging(&self) -> Option<&'static str> {
        self.conf.as_ref()?.storage().obstacle_to_purging(self.conf.as_ref())
    }
}
