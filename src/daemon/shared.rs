//! What the daemon's threads share.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;

use super::engine::Engine;
use super::recording::Health;
use super::status::Status;
use crate::config::Config;
use crate::model::Examples;

pub struct Shared {
    engine: Mutex<Engine>,
    /// Held by whoever is next for `engine`. Without it, a thread in a loop would take that back each time.
    turnstile: Mutex<()>,
    pub recording: Mutex<Health>,
    /// The newest examples that are due to be trained on.
    pub training_set: Mutex<Option<Examples>>,
    pub for_modelling: Notify,
    pub for_purging: Notify,
    pub for_recording: Notify,
    pub for_scoring: Notify,
    pub stop: AtomicBool,
}

impl Shared {
    pub fn new(config: Config) -> Result<Self> {
        Ok(Self {
            engine: Mutex::new(Engine::new(config)?),
            turnstile: Mutex::default(),
            recording: Mutex::default(),
            training_set: Mutex::default(),
            for_modelling: Notify::default(),
            for_purging: Notify::default(),
            for_recording: Notify::default(),
            for_scoring: Notify::default(),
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
        Status::of(&self.engine(), recording)
    }

    /// Takes up the keys that can change while the daemon runs, and warns if others have.
    pub fn reload(&self, new: Config) -> Result<()> {
        let merged = Config {
            mode: new.mode,
            policy: new.policy.clone(),
            objective: new.objective,
            write_cost: new.write_cost,
            capacity: new.capacity,
            retrain_every: new.retrain_every,
            purge_rate: new.purge_rate,
            always_keep: new.always_keep.clone(),
            never_store: new.never_store.clone(),
            full_urls: new.full_urls,
            squid_conf: new.squid_conf.clone(),
            control_port: new.control_port,
            secret_file: new.secret_file.clone(),
            helper_deadline_ms: new.helper_deadline_ms,
            ..Config::clone(&self.config())
        };
        if merged != new {
            tracing::warn!("changes to the database, logs, socket, metrics, window and limits take effect on restart");
        }
        self.engine().configure(merged)?;
        self.wake_all();
        Ok(())
    }

    pub fn wake_all(&self) {
        [&self.for_modelling, &self.for_purging, &self.for_recording, &self.for_scoring]
            .into_iter()
            .for_each(Notify::notify);
    }
}

/// A thread that panics ends the daemon, so there is no need to pass its poison on.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Wakes one thread. A ring is kept until it is heard.
#[derive(Default)]
pub struct Notify(Mutex<bool>, Condvar);

impl Notify {
    pub fn notify(&self) {
        *lock(&self.0) = true;
        self.1.notify_one();
    }

    pub fn wait(&self, timeout: Duration) {
        let waited = self.1.wait_timeout_while(lock(&self.0), timeout, |rung| !*rung);
        *waited.unwrap_or_else(PoisonError::into_inner).0 = false;
    }
}
