//! The daemon's state: log lines go in, and verdicts and victims come out. No I/O and no clock.
//!
//! It lives behind one lock, so no method may take time in proportion to the objects or the rules.

mod addresses;
mod blueprint;
mod budget;
mod causes;
mod counters;
mod gain;
mod observe;
pub mod pages;
mod proxy;
mod purge_queue;
mod queries;
mod refusals;
mod rules;
mod shadows;
mod store_files;
mod store_ids;
#[cfg(test)]
mod tests;
mod verdict;

use std::sync::Arc;

pub use blueprint::{Blueprint, Contents};
pub use budget::Budget;
pub use counters::{Counters, ModelInfo};
pub use gain::GainMeter;
pub use proxy::Proxy;
pub use purge_queue::{Parts, Victim};
pub use rules::{Rule, Rules};
pub use shadows::Shadows;
pub use store_ids::JoinSetting;
pub use verdict::{Reason, Verdict};

use self::queries::Queries;
use self::refusals::Refusals;
use crate::aliases::Aliases;
use crate::cache::{Cause, Inference, MissClassifier};
use crate::config::{Config, Mode};
use crate::features::Tracker;
use crate::model::Model;
use crate::steering::Guard;
use crate::text::size;

pub struct Engine {
    pub config: Arc<Config>,
    pub rules: Arc<Rules>,
    rules_edition: u64,
    pub tracker: Tracker,
    /// `None` until the cache's size is known.
    pub proxy: Option<Proxy>,
    /// `None` until then, and while `loading`.
    pub shadows: Option<Shadows>,
    /// What was held when the daemon last ran, until the cache's size is known.
    pub waiting_contents: Option<Contents>,
    pub model: Option<(Arc<Model>, ModelInfo)>,
    pub gain: GainMeter,
    pub counters: Counters,
    /// The tracker and the shadows are away, being loaded or built anew.
    pub loading: bool,
    /// The tick of the latest training that has fallen due, until that is done.
    pub training: Option<u64>,
    /// What is amiss with Squid's control port.
    pub control_fault: Option<String>,
    /// Why the saved state is not loaded.
    pub load_fault: Option<String>,
    /// How full the cache manager last said the stores are.
    pub squid_used: Option<Vec<u64>>,
    /// What the daemon is to log, once it has let go of the lock.
    pub announcements: Vec<String>,
    pub client_salt: u64,
    pub inference: Inference,
    pub causes: MissClassifier,
    /// For each cause, its requests and the origin's bytes since the daemon started.
    pub misses: [[u64; 2]; Cause::ALL.len()],
    pub queries: Queries,
    /// `None` until the rules are loaded, and where `aliases` is off.
    pub aliases: Option<Aliases>,
    pub alias_fault: Option<String>,
    /// `None` unless Squid takes store IDs from Inkling.
    pub join_setting: Option<JoinSetting>,
    pub pages: pages::Pages,
    refusals: Refusals,
    /// Inkling's log has an ID in place of each query.
    hides_queries: bool,
    has_seen_collapse: bool,
    /// The objects and their URLs have outgrown `max_memory`.
    is_outgrown: bool,
}

impl Engine {
    pub fn new(config: Arc<Config>, rules: Arc<Rules>) -> Self {
        Self {
            tracker: Tracker::new(config.window, Budget::of(&config, 0).urls),
            causes: MissClassifier::new(Budget::of(&config, 0).trails),
            misses: Default::default(),
            config,
            rules,
            rules_edition: 0,
            proxy: None,
            shadows: None,
            waiting_contents: None,
            model: None,
            gain: GainMeter::default(),
            counters: Counters::default(),
            loading: true,
            training: None,
            control_fault: None,
            load_fault: None,
            squid_used: None,
            announcements: Vec::new(),
            client_salt: 0,
            inference: Inference::default(),
            queries: Queries::default(),
            aliases: None,
            alias_fault: None,
            join_setting: None,
            pages: pages::Pages::default(),
            refusals: Refusals::default(),
            hides_queries: false,
            has_seen_collapse: false,
            is_outgrown: false,
        }
    }

    /// The configured mode, unless purging cannot help this Squid.
    pub fn mode(&self) -> Mode {
        let can_purge = !self.is_outgrown && self.proxy.as_ref().is_some_and(|proxy| proxy.obstacle.is_none());
        self.config.mode.min(if can_purge { Mode::Steer } else { Mode::Admit })
    }

    /// Why purging cannot help.
    pub fn obstacle(&self) -> Option<String> {
        let memory = || {
            let limit = size(self.config.max_memory);
            format!("the cache has more objects than fit in `max_memory` ({limit}); raise it, and restart the daemon")
        };
        self.proxy.as_ref()?.obstacle.clone().or_else(|| self.is_outgrown.then(memory))
    }

    pub fn purges(&self) -> bool {
        self.mode() == Mode::Steer
            && self.shadows.as_ref().is_some_and(|shadows| {
                shadows.blueprint.rules_edition == self.rules_edition && shadows.blueprint.policy == self.config.policy
            })
    }

    pub fn collapses(&self) -> bool {
        // The log tells where `squid.conf` is not at hand.
        let by_log = self.has_seen_collapse && self.config.squid_conf.is_none();
        by_log || self.proxy.as_ref().is_some_and(|proxy| proxy.collapses)
    }

    pub fn guard(&self) -> Guard {
        let waiting = || self.waiting_contents.as_ref().map(|contents| contents.guard);
        self.shadows.as_ref().map(|shadows| shadows.steering.guard).or_else(waiting).unwrap_or_default()
    }

    pub fn budget(&self) -> Budget {
        Budget::of(&self.config, self.proxy.as_ref().map_or(0, |proxy| proxy.layout.capacity()))
    }

    /// Returns what it replaces, which is to be dropped outside the lock.
    pub fn configure(&mut self, config: Arc<Config>, rules: Arc<Rules>, keeps_others: bool) -> impl Sized + use<> {
        if self.config.policy.model() != config.policy.model() {
            (self.model, self.training) = (None, None);
        }
        self.rules_edition += u64::from(keeps_others);
        (std::mem::replace(&mut self.config, config), std::mem::replace(&mut self.rules, rules))
    }

    pub fn set_proxy(&mut self, mut proxy: Proxy) {
        if let Some(known) = self.proxy.take().filter(|known| known.layout.is_like(&proxy.layout)) {
            proxy.layout = known.layout;
        }
        self.proxy = Some(proxy);
        self.tracker.limit_growth(self.budget().urls);
    }

    pub fn use_model(&mut self, model: Arc<Model>, info: ModelInfo) {
        self.shadows.iter_mut().for_each(|shadows| shadows.steering.cache.use_model(&model));
        self.model = Some((model, info));
    }

    /// What the shadows should be built from now. `None` until the cache's size is known.
    pub fn blueprint(&self) -> Option<Blueprint> {
        let (proxy, config) = (self.proxy.as_ref()?, &self.config);
        Some(Blueprint {
            layout: proxy.layout.clone(),
            stock: proxy.stock.clone(),
            policy: if self.mode() == Mode::Admit { config.policy.without_eviction() } else { config.policy.clone() },
            evicts: self.mode() != Mode::Admit,
            objective: config.objective,
            write_cost: config.write_cost,
            keeps_addresses: config.mode == Mode::Steer && !self.is_outgrown,
            rules_edition: self.rules_edition,
            budget: self.budget(),
        })
    }

    pub fn needs_rebuild(&self) -> bool {
        self.blueprint().as_ref() != self.shadows.as_ref().map(|shadows| &shadows.blueprint)
    }

    /// Lends out the tracker and the shadows. Everything is stored as usual until `resume`.
    pub fn suspend(&mut self, stand_in: Tracker) -> (Tracker, Option<Shadows>) {
        self.loading = true;
        (std::mem::replace(&mut self.tracker, stand_in), self.shadows.take())
    }

    pub fn resume(&mut self, tracker: Tracker, shadows: Option<Shadows>) {
        (self.tracker, self.shadows, self.loading) = (tracker, shadows, false);
        self.tracker.limit_growth(self.budget().urls);
        self.check_memory();
    }

    /// How many objects wait to be purged.
    pub fn victims(&self) -> usize {
        self.shadows.as_ref().map_or(0, Shadows::victims)
    }

    pub fn next_victim(&mut self) -> Option<Victim> {
        let victim = self.shadows.as_mut()?.next_victim()?;
        self.queries.remember_again(&victim.address.url, self.budget().query_bytes);
        Some(victim)
    }

    fn check_memory(&mut self) {
        let Some(shadows) = self.shadows.as_ref().filter(|shadows| shadows.blueprint.keeps_addresses) else { return };
        let budget = shadows.blueprint.budget;
        // Histories yield in good time, since their memory cannot be taken back.
        self.tracker.limit_growth(budget.urls_beside(shadows.bytes_when_full().unwrap_or(0)));
        if !self.is_outgrown && !budget.holds(shadows.bytes(), self.tracker.histories().len()) {
            self.is_outgrown = true;
            self.announcements.extend(self.obstacle().map(|why| format!("falling back to mode admit: {why}")));
        }
    }
}
