//! Sends to the fleet, and takes up what it publishes.
//!
//! This thread only reads what the recorder has stored, and holds no lock or snapshot while it waits for ClickHouse.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::background;
use super::shared::{Shared, lock};
use crate::config::Config;
use crate::fleet::{Fleet, Judgement, Progress, Sender};
use crate::store::fleet::Hour;
use crate::store::{Fault, Store};

/// ClickHouse likes few inserts.
const INTERVAL: Duration = Duration::from_secs(10);
/// Each failure doubles the wait up to this, since each new start has ClickHouse count this proxy's requests.
const MAX_INTERVAL: Duration = Duration::from_secs(160);
/// Each proxy reads the alias rules of all the others, so it does that seldom.
const RULES_INTERVAL: Duration = Duration::from_secs(600);
const TIMEOUT: Duration = Duration::from_secs(300);
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

/// Runs only where `fleet` is set, and returns only when the daemon stops.
pub fn keep_sent(shared: &Shared) {
    let name = shared.config().fleet_name.clone().unwrap_or_default();
    *lock(&shared.fleet) = Some(Progress { name, started: now(), ..Progress::default() });
    let mut link = Link { shared, sender: None, client_salt: 0, all_sent: None, judged: None, rules_exchanged: None };
    let mut interval = INTERVAL;
    while shared.is_running() {
        let config = shared.config();
        let fault = background::run(|| link.turn(&config)).err().map(|error| format!("{error:#}"));
        interval = if fault.is_some() { (2 * interval).min(MAX_INTERVAL) } else { INTERVAL };
        link.note(|progress| {
            match (&fault, &progress.fault) {
                (Some(fault), None) if shared.is_running() => tracing::warn!("the fleet falls behind: {fault}"),
                (None, Some(_)) => tracing::info!("the fleet has caught up"),
                _ => {}
            }
            progress.fault = fault;
        });
        shared.for_fleet.wait(interval);
    }
}

struct Link<'a> {
    shared: &'a Shared,
    sender: Option<Sender>,
    /// Tells the database that `sender` knows from one that has taken its place.
    client_salt: u64,
    /// How many requests had ever been recorded when the fleet last had them all.
    all_sent: Option<u64>,
    /// The fleet's model that needs no more thought.
    judged: Option<u64>,
    rules_exchanged: Option<Instant>,
}

impl Link<'_> {
    fn note(&self, change: impl FnOnce(&mut Progress)) {
        lock(&self.shared.fleet).as_mut().map(change);
    }

    fn turn(&mut self, config: &Config) -> Result<()> {
        let proxy = config.fleet_name.as_deref().context("set `fleet_name` to a name that no other proxy has")?;
        let mut store = Store::open_existing_waiting(&config.db, LOCK_TIMEOUT)?;
        let (began, recorded) = (now(), store.hours()?.iter().map(Hour::requests).sum::<u64>());
        self.note(|progress| progress.unsent_requests = self.all_sent.map(|sent| recorded.saturating_sub(sent)));
        let is_same = std::mem::replace(&mut self.client_salt, store.client_salt()) == store.client_salt();
        let sender = match self.sender.take().filter(|_| is_same) {
            Some(sender) => sender,
            None => {
                self.judged = None;
                Sender::connect(Fleet::new(config, TIMEOUT)?, proxy, &store)?
            }
        };
        let (sender, sent) = sender.send(&store, |done, all| {
            self.note(|progress| progress.unsent_requests = Some(all - done));
            ensure!(self.shared.is_running(), "the daemon is stopping");
            Ok(())
        })?;
        self.all_sent = Some(recorded);
        self.note(|progress| {
            progress.sent_requests += sent;
            (progress.unsent_requests, progress.sent_until) = (Some(0), Some(began));
        });
        let fleet = self.sender.insert(sender).fleet().clone();
        let taken = self.take_model(&fleet, config, &mut store);
        taken.and_then(|()| self.exchange_rules(&fleet, proxy, config, &mut store)).inspect_err(|_| self.sender = None)
    }

    fn exchange_rules(&mut self, fleet: &Fleet, proxy: &str, config: &Config, store: &mut Store) -> Result<()> {
        if !config.aliases || self.rules_exchanged.is_some_and(|last| last.elapsed() < RULES_INTERVAL) {
            return Ok(());
        }
        fleet.send_alias_rules(proxy, &store.alias_rules()?)?;
        let added = store.propose_alias_rules(fleet.alias_rules_for(proxy)?)?;
        if added > 0 {
            tracing::info!("other proxies propose {added} alias rules; see `inkling aliases list`");
        }
        self.rules_exchanged = Some(Instant::now());
        Ok(())
    }

    fn take_model(&mut self, fleet: &Fleet, config: &Config, store: &mut Store) -> Result<()> {
        let Some(kind) = config.policy.model() else { return Ok(()) };
        let is_pinned = config.retrain_every == 0 && store.active_version(kind)?.is_some();
        let latest = fleet.latest_version(kind)?;
        if is_pinned || latest == self.judged {
            return Ok(());
        }
        let Some(published) = fleet.latest_model(kind)? else { return Ok(()) };
        let version = latest.unwrap_or(0);
        match published.and_then(|published| published.offer_to(store, config.window)) {
            Ok(Judgement::NotYet) => return Ok(()),
            Ok(Judgement::PassedOver) => tracing::debug!("passing over the fleet's model {version}"),
            Ok(Judgement::First) => tracing::info!("starting with the fleet's model {version}"),
            Ok(Judgement::NoWorse([theirs, ours])) => {
                tracing::info!(
                    "taking up the fleet's model {version}: its log loss here is {theirs:.4}, against {ours:.4}"
                );
            }
            Ok(Judgement::Worse([theirs, ours])) => {
                tracing::info!(
                    "leaving the fleet's model {version}: its log loss here is {theirs:.4}, against {ours:.4}"
                );
            }
            // The recorder reports trouble with the database.
            Err(error) if Fault::kind_of(&error).is_some() => return Ok(()),
            Err(error) => tracing::warn!("the fleet's model is not taken up: {error:#}"),
        }
        self.judged = latest;
        Ok(())
    }
}

fn now() -> i64 {
    chrono::Utc::now().timestamp()
}
