//! Watches Squid's store through the control port, and purges the engine's victims.

use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::engine::Victim;
use super::shared::Shared;
use super::site::Site;
use crate::config::{Config, Mode};
use crate::squid::{Control, Purge, PurgeOutcome, Purger, SquidConf, Storage};

/// How old a reading of the store may be when purging, and when idle.
const BUSY_LOOK: Duration = Duration::from_millis(100);
const IDLE_LOOK: Duration = Duration::from_secs(1);
/// How often `squid.conf` and the secret are read again.
const REREAD: Duration = Duration::from_secs(10);
const MAX_BACKOFF: Duration = Duration::from_secs(60);
const BATCH: usize = 64;
/// Purging stops when Squid's own figure is this share of the capacity under the target.
const MAX_UNDERFILL: f64 = 0.05;
/// Cannot exist, so purging it shows whether purges are allowed and removes nothing.
const PROBE: Purge<'static> = Purge { url: "http://inkling-probe.invalid/", accept_encoding: "" };

pub fn purge(shared: &Shared) {
    let mut scout = Scout::default();
    let (mut allowance, mut looked) = (0, None::<Instant>);
    while shared.is_running() {
        let (is_loading, victims) = {
            let engine = shared.engine();
            (engine.loading, engine.victims())
        };
        let max_age = if victims == 0 { IDLE_LOOK } else { BUSY_LOOK };
        if !is_loading && (looked.is_none_or(|looked| looked.elapsed() >= max_age) || (victims > 0 && allowance == 0)) {
            (allowance, looked) = (scout.look(shared), Some(Instant::now()));
            if allowance == 0 {
                // Squid has room after all, or cannot be asked. Its own policy deals with these.
                shared.engine().mirror.iter_mut().for_each(|mirror| while mirror.next_victim().is_some() {});
            }
        }
        if victims == 0 || allowance == 0 {
            shared.for_purging.wait(IDLE_LOOK);
        } else {
            allowance = scout.purge_batch(shared, allowance);
        }
    }
}

/// Knows how to reach Squid, and how that last went.
#[derive(Default)]
pub struct Scout {
    config: Option<(Arc<Config>, Instant)>,
    conf: Option<SquidConf>,
    hit_log_fault: Option<&'static str>,
    purger: Option<Purger>,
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

impl Scout {
    /// Tells the engine what Squid's store is and how full. Returns how much space may be purged.
    pub fn look(&mut self, shared: &Shared) -> u64 {
        let config = shared.config();
        self.reread(&config);
        let believed = shared.engine().mirror.as_ref().map_or(0, |mirror| mirror.believed_used());
        let used = self.read_store(&config);
        let mut site = Site::of(&config, self.conf.as_ref(), self.reading.as_ref());
        if let Some(site) = &mut site {
            site.obstacle = site.obstacle.take().or_else(|| self.obstacle());
        }
        let obstacle = site.as_ref().and_then(|site| site.obstacle.clone());

        let mut engine = shared.engine();
        let was_blocked = engine.mirror.as_ref().is_some_and(|mirror| mirror.site.obstacle.is_some());
        let fault = used.as_ref().err().map(|error| format!("{error:#}"));
        let had_fault = std::mem::replace(&mut engine.control_fault, fault.clone()).is_some();
        site.into_iter().for_each(|site| engine.set_site(site));
        let allowance = engine.mirror.as_mut().zip(used.ok().flatten()).filter(|(mirror, _)| mirror.purges).map(
            |(mirror, used)| {
                mirror.calibrate(believed, used);
                (used + (mirror.site.capacity as f64 * MAX_UNDERFILL) as u64).saturating_sub(mirror.site.target)
            },
        );
        drop(engine);

        match (fault, obstacle) {
            (Some(fault), _) if !had_fault => tracing::warn!("{fault}. Nothing is purged until it answers"),
            _ if config.mode != Mode::Steer => {}
            (None, Some(obstacle)) if !was_blocked || had_fault => {
                tracing::warn!("falling back to mode admit: {obstacle}")
            }
            (_, None) if was_blocked => tracing::info!("purging works, so the mode is steer"),
            _ => {}
        }
        allowance.unwrap_or(0)
    }

    /// What keeps purging from working, though the store is suited to it.
    fn obstacle(&self) -> Option<String> {
        match (self.hit_log_fault, self.permission) {
            (Some(fault), _) => Some(format!("{fault}; run `inkling setup --apply`, and restart the daemon")),
            (_, Permission::Refused { .. }) => {
                Some("Squid refuses PURGE on the control port; `inkling doctor` says why".into())
            }
            _ => None,
        }
    }

    fn reread(&mut self, config: &Arc<Config>) {
        if self.config.as_ref().is_none_or(|(known, time)| !Arc::ptr_eq(known, config) || time.elapsed() >= REREAD) {
            // A file that is being edited may not parse; the last good one stands.
            self.conf = config.squid_conf.as_deref().and_then(|path| SquidConf::read(path).ok().or(self.conf.take()));
            self.hit_log_fault = self.conf.as_ref().and_then(|conf| config.hit_log_fault(conf));
            (self.config, self.purger) = (Some((config.clone(), Instant::now())), None);
        }
    }

    /// How full the store is, if there is a control port to ask.
    fn read_store(&mut self, config: &Config) -> Result<Option<u64>> {
        let Some(address) = config.control_port else { return Ok(None) };
        let control = Control::new(address, config.secret_file.as_deref())?;
        let storage = control.storage()?;
        let used = storage.used_bytes();
        self.reading = Some(if let Some(conf) = &self.conf { storage.with_conf(conf) } else { storage });
        let purger = self.purger.get_or_insert_with(|| Purger::new(control));
        let should_ask = match self.permission {
            Permission::Unknown => true,
            Permission::Granted => false,
            Permission::Refused { retry, .. } => Instant::now() >= retry,
        };
        if should_ask && config.mode == Mode::Steer {
            let outcomes = purger.purge(&[PROBE])?;
            self.note(outcomes.contains(&PurgeOutcome::Refused));
        }
        Ok(Some(used))
    }

    fn note(&mut self, is_refused: bool) {
        let backoff = match self.permission {
            Permission::Refused { backoff, .. } => MAX_BACKOFF.min(backoff * 2),
            _ => IDLE_LOOK,
        };
        self.permission = if is_refused {
            Permission::Refused { retry: Instant::now() + backoff, backoff }
        } else {
            Permission::Granted
        };
    }

    /// Purges victims that take about `allowance` at most, no faster than `purge_rate`. Returns what is left of it.
    fn purge_batch(&mut self, shared: &Shared, allowance: u64) -> u64 {
        let (started, rate) = (Instant::now(), shared.config().purge_rate);
        let (mut victims, mut space) = (Vec::new(), 0);
        let mut engine = shared.engine();
        while victims.len() < BATCH.min(rate.div_ceil(10) as usize) && space < allowance {
            let Some(victim) = engine.mirror.as_mut().and_then(|mirror| mirror.next_victim()) else { break };
            space += victim.space;
            victims.push(victim);
        }
        engine.counters.purges.pending = victims.len() as u64;
        drop(engine);

        let purges: Vec<Purge<'_>> = victims.iter().flat_map(purges_of).collect();
        let outcomes = self.purger.as_mut().context("no control port").and_then(|purger| purger.purge(&purges));
        let mut outcomes = outcomes.unwrap_or_default().into_iter();
        let (is_answered, mut left) = (outcomes.len() == purges.len(), allowance);
        let mut is_refused = false;
        let mut engine = shared.engine();
        engine.counters.purges.pending = 0;
        for victim in victims.iter().filter(|_| is_answered) {
            let outcomes: Vec<_> = outcomes.by_ref().take(victim.holding.variants().count()).collect();
            outcomes.iter().for_each(|&outcome| engine.counters.purges.count(outcome));
            is_refused |= outcomes.contains(&PurgeOutcome::Refused);
            if outcomes.contains(&PurgeOutcome::Removed) {
                left = left.saturating_sub(victim.space);
            } else if let Some(mirror) = &mut engine.mirror {
                mirror.note_loss(victim.space);
            }
        }
        drop(engine);
        if is_refused {
            self.note(true);
        }
        sleep((Duration::from_secs(1) * purges.len() as u32 / rate).saturating_sub(started.elapsed()));
        if is_answered && !is_refused { left } else { 0 }
    }
}

fn purges_of(victim: &Victim) -> impl Iterator<Item = Purge<'_>> {
    victim.holding.variants().map(|accept_encoding| Purge { url: victim.holding.url(), accept_encoding })
}
