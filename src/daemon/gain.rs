//! The gain as `status` shows it, and the thread that keeps it in the database.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::shared::{Shared, lock};
use crate::cache::Tally;
use crate::engine::Engine;
use crate::steering::StockShadow;
use crate::store::{Ratios, Saved, SavedGain, Store};
use crate::text::ratio;

const INTERVAL: Duration = Duration::from_secs(5);
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Gain {
    /// What Squid's log shows.
    pub measured: Ratios,
    /// What the two shadows make of the same requests.
    pub estimated: Option<Estimate>,
    #[serde(default)]
    pub saved: Saved,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Estimate {
    pub sampled_requests: u64,
    pub stock: Ratios,
    pub inkling: Ratios,
}

impl Gain {
    pub(super) fn of(engine: &Engine) -> Self {
        let log = &engine.counters.log;
        let (hit_ratio, byte_hit_ratio) = (ratio(log.hits, log.cacheable), ratio(log.hit_bytes, log.bytes));
        let stock = engine.shadows.as_ref().and_then(|shadows| shadows.steering.stock.as_ref());
        Self {
            measured: Ratios { hit_ratio, byte_hit_ratio, written_ratio: None },
            estimated: stock.map(Estimate::of),
            saved: Saved::of(&engine.gain.total(true), &engine.gain.total(false)),
        }
    }
}

impl Estimate {
    fn of(shadow: &StockShadow) -> Self {
        let ratios = |tally: &Tally| Ratios {
            hit_ratio: tally.hit_ratio(),
            byte_hit_ratio: tally.byte_hit_ratio(),
            written_ratio: Some(tally.written_ratio()),
        };
        Self {
            sampled_requests: shadow.steered.requests,
            stock: ratios(&shadow.cache.tally),
            inkling: ratios(&shadow.steered),
        }
    }
}

pub fn keep_saved(shared: &Shared) {
    while shared.is_running() {
        shared.for_gain.wait(INTERVAL);
        // The recorder reports trouble with the database.
        if let Err(error) = save(shared) {
            tracing::debug!("the gain is not saved yet: {error:#}");
        }
    }
}

fn save(shared: &Shared) -> Result<()> {
    let has_fault = lock(&shared.recording).fault.is_some();
    let mut engine = shared.engine();
    // Figures that did not start from the saved ones must not replace them.
    if engine.loading || engine.load_fault.is_some() || has_fault {
        return Ok(());
    }
    let gain = SavedGain { hours: engine.gain.take_unsaved(), tick: engine.tracker.now().tick, guard: engine.guard() };
    let config = engine.config.clone();
    drop(engine);
    if gain.hours.is_empty() {
        return Ok(());
    }
    let saved = Store::open_existing_waiting(&config.db, LOCK_TIMEOUT).and_then(|mut store| store.save_gain(&gain));
    saved.inspect_err(|_| shared.engine().gain.put_back(&gain.hours))
}
