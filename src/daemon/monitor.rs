//! Watches Squid through `squid.conf` and the control port, and tells the engine what its stores are and how full.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::shared::Shared;
use crate::config::{Config, Mode};
use crate::engine::{JoinSetting, Proxy};
use crate::squid::{Control, Purge, PurgeOutcome, Purger, SquidConf, Storage};

/// How often `squid.conf` and the secret are read again.
const REREAD: Duration = Duration::from_secs(10);
/// The pause after a refused purge doubles between these.
const BACKOFF: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(60));
/// Cannot exist, so purging it shows whether purges are allowed and removes nothing.
const PROBE: Purge<'static> = Purge::Object("http://inkling-probe.invalid/");

#[derive(Default)]
pub struct StoreMonitor {
    config: Option<(Arc<Config>, Instant)>,
    conf: Option<SquidConf>,
    hit_log_fault: Option<&'static str>,
    pub purger: Option<Purger>,
    /// The latest that the cache manager gave, which stands while Squid is down.
    reading: Option<Storage>,
    permission: Permission,
}

#[derive(Clone, Copy, Default)]
enum Permission {
    #[default]
    Unknown,
    Granted,
    Refused {
        retry: Instant,
        backoff: Duration,
    },
}

impl StoreMonitor {
    /// Also settles how much may be purged until the next look.
    pub fn look(&mut self, shared: &Shared) {
        let config = shared.config();
        self.reread(&config, shared);
        let believed = shared.engine().shadows.as_ref().map(|shadows| shadows.believed_used()).unwrap_or_default();
        let used = self.read_store(&config);
        let mut proxy = Proxy::of(&config, self.conf.as_ref(), self.reading.as_ref());
        if let Some(proxy) = &mut proxy {
            proxy.obstacle = proxy.obstacle.take().or_else(|| self.obstacle());
        }
        let obstacle = proxy.as_ref().and_then(|proxy| proxy.obstacle.clone());
        let (fault, used) = (used.as_ref().err().map(|error| format!("{error:#}")), used.ok().flatten());

        let mut engine = shared.engine();
        let was_blocked = engine.proxy.as_ref().is_some_and(|proxy| proxy.obstacle.is_some());
        let had_fault = std::mem::replace(&mut engine.control_fault, fault.clone()).is_some();
        proxy.into_iter().for_each(|proxy| engine.set_proxy(proxy));
        let purges = engine.purges() && !engine.needs_rebuild();
        match (&mut engine.shadows, &used) {
            (Some(shadows), Some(used)) if purges => shadows.calibrate(&believed, used),
            (Some(shadows), _) => shadows.give_up_victims(),
            (None, _) => {}
        }
        let outdated =
            engine.shadows.as_mut().zip(used.as_ref()).and_then(|(shadows, used)| shadows.follow_restart(used));
        engine.squid_used = used;
        drop(engine);
        if outdated.is_some() {
            tracing::info!("Squid's memory has been emptied, as by a restart, so the stock shadow starts empty too");
        }

        match (fault, obstacle) {
            (Some(fault), _) if !had_fault => tracing::warn!("{fault}. Nothing is purged until it answers"),
            _ if config.mode != Mode::Steer => {}
            (None, Some(obstacle)) if !was_blocked || had_fault => {
                tracing::warn!("falling back to mode admit: {obstacle}")
            }
            (_, None) if was_blocked => tracing::info!("purging works, so the mode is steer"),
            _ => {}
        }
    }

    /// One odd reply may be that URL's own, so the next look asks whether purges are refused as such.
    pub fn doubt_permission(&mut self) {
        self.permission = Permission::Unknown;
    }

    /// What keeps purging from working, though the store is suited to it.
    fn obstacle(&self) -> Option<String> {
        match (self.hit_log_fault, self.permission) {
            (Some(fault), _) => Some(format!("{fault}; run `inkling setup --apply`, and restart the daemon")),
            (_, Permission::Refused { .. }) => {
                Some("Squid refuses PURGE on the control port; a rule before Inkling's may deny it".into())
            }
            _ => None,
        }
    }

    fn reread(&mut self, config: &Arc<Config>, shared: &Shared) {
        if self.config.as_ref().is_none_or(|(known, time)| !Arc::ptr_eq(known, config) || time.elapsed() >= REREAD) {
            // A file that is being edited may not parse; the last good one stands.
            self.conf = config.read_squid_conf().unwrap_or_else(|_| self.conf.take());
            self.hit_log_fault = self.conf.as_ref().and_then(|conf| config.hit_log_fault(conf));
            let secret = config.secret_file.as_deref().and_then(|path| Control::read_secret(path).ok());
            let setting = |conf: &SquidConf| JoinSetting {
                storing: conf.storing_rules(),
                always_revalidates: conf.always_revalidates(),
            };
            let setting = self.conf.as_ref().filter(|conf| config.aliases && conf.takes_aliases()).map(setting);
            let mut engine = shared.engine();
            engine.queries.set_secret(secret.as_deref());
            engine.join_setting = setting;
            (self.config, self.purger) = (Some((config.clone(), Instant::now())), None);
        }
    }

    /// How full each store is, if there is a control port to ask.
    fn read_store(&mut self, config: &Config) -> Result<Option<Vec<u64>>> {
        let Some(address) = config.control_port else { return Ok(None) };
        let control = Control::new(address, config.secret_file.as_deref())?.with_conf(self.conf.as_ref());
        let storage = control.storage()?;
        let storage = self.reading.insert(if let Some(conf) = &self.conf { storage.with_conf(conf) } else { storage });
        let used = storage.used_by_pool();
        let purger = self.purger.get_or_insert_with(|| Purger::new(control));
        let (should_ask, backoff) = match self.permission {
            Permission::Unknown => (true, BACKOFF.0),
            Permission::Granted => (false, BACKOFF.0),
            Permission::Refused { retry, backoff } => (Instant::now() >= retry, BACKOFF.1.min(backoff * 2)),
        };
        if should_ask && config.mode == Mode::Steer {
            self.permission = match purger.purge(&[PROBE])?.contains(&PurgeOutcome::Refused) {
                true => Permission::Refused { retry: Instant::now() + backoff, backoff },
                false => Permission::Granted,
            };
        }
        Ok(Some(used))
    }
}
