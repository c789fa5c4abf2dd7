//! What the daemon's threads share.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;

use super::recording::Health;
use super::status::Status;
use crate::config::Config;
use crate::engine::{Engine, Rules};
use crate::fleet::Progress;
use crate::model::Examples;

pub struct Shared {
    engine: Mutex<Engine>,
    /// Held by whoever is next for `engine`. Without it, a thread in a loop would take that back each time.
    turnstile: Mutex<()>,
    pub recording: Mutex<Health>,
    pub fleet: Mutex<Option<Progress>>,
    /// The newest examples that are due to be trained on.
    pub training_set: Mutex<Option<Examples>>,
    pub for_aliases: Notify,
    pub for_copies: Notify,
    pub for_modelling: Notify,
    pub for_pages: Notify,
    pub for_purging: Notify,
    pub for_recording: Notify,
    pub for_scoring: Notify,
    pub for_gain: Notify,
    pub for_fleet: Notify,
    for_reload: Notify,
    wants_reload: AtomicBool,
    pub stop: AtomicBool,
}

impl Shared {
    pub fn new(config: Config) -> Result<Self> {
        let rules = Arc::new(Rules::new(&config)?);
        Ok(Self {
            engine: Mutex::new(Engine::new(Arc::new(config), rules)),
            turnstile: Mutex::default(),
            recording: Mutex::default(),
            fleet: Mutex::default(),
            training_set: Mutex::default(),
            for_aliases: Notify::default(),
            for_copies: Notify::default(),
            for_modelling: Notify::default(),
            for_pages: Notify::default(),
            for_purging: Notify::default(),
            for_recording: Notify::default(),
            for_scoring: Notify::default(),
            for_gain: Notify::default(),
            for_fleet: Notify::default(),
            for_reload: Notify::default(),
            wants_reload: AtomicBool::new(false),
            stop: AtomicBool::new(false),
        })
    }

    /// Squid's questions wait while this is held.
    pub fn engine(&self) -> MutexGuard<'_, Engine> {
        let _next = lock(&self.turnstile);
        lock(&self.engine)
    }

    pub fn config(&self) -> Arc<Config> {
        self.engine().config.clone()
    }

    pub fn is_running(&self) -> bool {
        !self.stop.load(Ordering::Relaxed)
    }

    pub fn status(&self) -> Status {
        let recording = lock(&self.recording).clone();
        let fleet = lock(&self.fleet).clone();
        Status { fleet, ..Status::of(&self.engine(), recording) }
    }

    pub fn request_reload(&self) {
        self.wants_reload.store(true, Ordering::Relaxed);
        self.for_reload.notify();
    }

    /// Has a thread of its own, since reading many rules takes a while and answers must not wait.
    pub fn serve_reloads(&self, configure: impl Fn() -> Result<Config>) {
        while self.is_running() {
            if self.wants_reload.swap(false, Ordering::Relaxed) {
                match configure().and_then(|config| self.reload(config)) {
                    Ok(()) => tracing::info!("reloaded the configuration"),
                    Err(error) => tracing::warn!("the configuration stays as it was: {error:#}"),
                }
            }
            self.for_reload.wait(Duration::from_secs(60));
        }
    }

    /// Takes up the keys that can change while the daemon runs, and warns if others have.
    fn reload(&self, new: Config) -> Result<()> {
        let old = self.config();
        let merged = Config {
            mode: new.mode,
            policy: new.policy.clone(),
            objective: new.objective,
            write_cost: new.write_cost,
            capacity: new.capacity,
            retrain_every: new.retrain_every,
            purge_rate: new.purge_rate,
            page_read_rate: new.page_read_rate,
            always_keep: new.always_keep.clone(),
            never_store: new.never_store.clone(),
            full_urls: new.full_urls,
            aliases: new.aliases,
            squid_conf: new.squid_conf.clone(),
            control_port: new.control_port,
            secret_file: new.secret_file.clone(),
            helper_deadline_ms: new.helper_deadline_ms,
            ..Config::clone(&old)
        };
        if merged != new {
            tracing::warn!(
                "changes to the database, logs, socket, metrics, fleet, window and limits take effect on restart"
            );
        }
        let (rules, keeps_others) = (Arc::new(Rules::new(&merged)?), merged.always_keep != old.always_keep);
        let _replaced = self.engine().configure(Arc::new(merged), rules, keeps_others);
        self.wake_all();
        Ok(())
    }

    pub fn wake_all(&self) {
        [
            &self.for_aliases,
            &self.for_copies,
            &self.for_modelling,
            &self.for_pages,
            &self.for_purging,
            &self.for_recording,
            &self.for_scoring,
            &self.for_gain,
            &self.for_fleet,
            &self.for_reload,
        ]
        .into_iter()
        .for_each(Notify::notify);
    }
}

/// A thread that panics ends the daemon, so there is no need to pass its poison on.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Wakes one thread. A notification is kept until that thread waits.
#[derive(Default)]
pub struct Notify(Mutex<bool>, Condvar);

impl Notify {
    pub fn notify(&self) {
        *lock(&self.0) = true;
        self.1.notify_one();
    }

    pub fn wait(&self, timeout: Duration) {
        let waited = self.1.wait_timeout_while(lock(&self.0), timeout, |is_notified| !*is_notified);
        *waited.unwrap_or_else(PoisonError::into_inner).0 = false;
    }
}
