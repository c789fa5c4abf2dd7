//! Purges the engine's victims through the control port.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::monitor::StoreMonitor;
use super::shared::Shared;
use crate::aliases::Aliases;
use crate::engine::{Parts, Victim};
use crate::squid::{Purge, PurgeOutcome, Purger};

/// How old a reading of the store may be when purging, and when idle.
const BUSY_LOOK: Duration = Duration::from_millis(100);
const IDLE_LOOK: Duration = Duration::from_secs(1);
/// How long a purge waits for a copy that is still to be compared.
const READING_WAIT: Duration = Duration::from_millis(100);
const BATCH: usize = 64;

pub fn purge(shared: &Shared) {
    let (mut monitor, mut looked) = (StoreMonitor::default(), None::<Instant>);
    while shared.is_running() {
        let (is_loading, victims) = {
            let engine = shared.engine();
            (engine.loading, engine.victims())
        };
        let max_age = if victims == 0 { IDLE_LOOK } else { BUSY_LOOK };
        if !is_loading && looked.is_none_or(|looked| looked.elapsed() >= max_age) {
            monitor.look(shared);
            looked = Some(Instant::now());
        }
        if victims == 0 {
            shared.for_purging.wait(IDLE_LOOK);
        } else if !purge_batch(&mut monitor, shared) {
            // The next look allows more, or leaves the victims to Squid.
            looked = None;
        }
    }
}

/// Purges some victims, no faster than `purge_rate`. Returns whether there were any, and all went well.
fn purge_batch(monitor: &mut StoreMonitor, shared: &Shared) -> bool {
    let (started, rate) = (Instant::now(), shared.config().purge_rate);
    let mut engine = shared.engine();
    let victims: Vec<_> =
        std::iter::from_fn(|| engine.next_victim()).take(BATCH.min(rate.div_ceil(10) as usize)).collect();
    engine.counters.purges.pending = victims.len() as u64;
    drop(engine);
    wait_for_readings(shared, &victims);

    let sent = monitor.purger.as_mut().context("no control port").and_then(|purger| send(purger, &victims));
    let (outcomes, markers) =
        sent.inspect_err(|error| tracing::debug!("leaving victims to Squid: {error:#}")).unwrap_or_default();
    let mut engine = shared.engine();
    engine.counters.purges.pending = 0;
    for (victim, &outcome) in victims.iter().filter(|victim| victim.parts != Parts::Marker).zip(&outcomes) {
        engine.counters.purges.count(outcome);
        if outcome != PurgeOutcome::Removed {
            engine.shadows.iter_mut().for_each(|shadows| shadows.note_absent(victim));
        }
    }
    drop(engine);
    let is_refused = outcomes.contains(&PurgeOutcome::Refused);
    if is_refused {
        monitor.doubt_permission();
    }
    let requests = (outcomes.len() + markers) as u32;
    sleep((Duration::from_secs(1) * requests / rate).saturating_sub(started.elapsed()));
    requests > 0 && !is_refused
}

fn wait_for_readings(shared: &Shared, victims: &[Victim]) {
    let is_awaited = |aliases: &Aliases| victims.iter().any(|victim| aliases.awaits(&victim.address.url));
    let started = Instant::now();
    while shared.engine().aliases.as_ref().is_some_and(is_awaited) && started.elapsed() < READING_WAIT {
        sleep(READING_WAIT / 50);
    }
}

/// Returns an outcome for each victim that is more than a marker, and how many markers were purged.
fn send(purger: &mut Purger, victims: &[Victim]) -> Result<(Vec<PurgeOutcome>, usize)> {
    let (bare_markers, objects): (Vec<_>, Vec<_>) = victims.iter().partition(|victim| victim.parts == Parts::Marker);
    let purges: Vec<_> = (objects.iter())
        .map(|Victim { address, .. }| match (address.url.as_str(), address.vary_mark.as_str()) {
            (url, "") => Purge::Object(url),
            (url, vary_mark) => Purge::Variant { url, vary_mark },
        })
        .collect();
    let outcomes = purger.purge(&purges)?;
    // No manual promises how a variant is keyed. Only if it was found does its marker go too, or a body
    // that is still there could no longer be hit.
    let is_emptied = |(victim, outcome): &(&Victim, &PurgeOutcome)| {
        victim.parts == Parts::ObjectAndMarker && **outcome == PurgeOutcome::Removed
    };
    let emptied = objects.into_iter().zip(&outcomes).filter(is_emptied).map(|(victim, _)| victim);
    let markers: Vec<_> = (emptied.chain(bare_markers))
        .map(|Victim { address, .. }| Purge::Marker { url: &address.url, vary_mark: &address.vary_mark })
        .collect();
    purger.purge(&markers)?;
    Ok((outcomes, markers.len()))
}
