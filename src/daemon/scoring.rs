//! Writes each URL's score to the database, with what Squid is believed to hold, for the
//! administrator's queries and for the next start.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::background;
use super::shared::{Shared, lock};
use crate::features::Features;
use crate::model::Classifier;
use crate::store::{Score, Store};

const MIN_INTERVAL: Duration = Duration::from_secs(5);
/// Scoring gets one part in this many of the time.
const TIME_SHARE: u32 = 100;
/// Few enough that Squid's questions hardly wait while they are copied.
const CHUNK: usize = 128;
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub fn keep_scores(shared: &Shared) {
    let (mut saved, mut due) = (None, Instant::now());
    loop {
        shared.for_scoring.wait(MIN_INTERVAL);
        let (is_last, started) = (!shared.is_running(), Instant::now());
        let state = {
            let engine = shared.engine();
            // A shadow that was never filled must not overwrite what an earlier run knew.
            let has_news = !engine.loading && engine.load_fault.is_none() && engine.counters.log.cacheable > 0;
            has_news.then(|| (engine.tracker.now().tick, engine.model.as_ref().map(|(_, info)| info.version)))
        };
        // The recorder reports trouble with the database, and scores must not grow a WAL that has stalled it.
        let is_due = is_last || (started >= due && lock(&shared.recording).fault.is_none());
        if state != saved && is_due && save(shared, is_last).is_ok() {
            (saved, due) = (state, started + started.elapsed() * TIME_SHARE);
        }
        if is_last {
            return;
        }
    }
}

/// On the way out there is time only for what the next start needs.
fn save(shared: &Shared, only_held: bool) -> Result<()> {
    let model = shared.engine().model.as_ref().map(|(model, _)| model.clone());
    let (mut scores, mut chunk) = (Vec::new(), Vec::<(Features, bool)>::new());
    let mut variants = Vec::new();
    for start in (0..).step_by(CHUNK) {
        let engine = shared.engine();
        ensure!(!engine.loading, "the shadows are being built anew");
        let Some(histories) = engine.tracker.histories().get(start..) else { break };
        let is_held = |url| engine.shadows.as_ref().is_some_and(|shadows| shadows.live().holds(url));
        let wanted = histories
            .iter()
            .take(CHUNK)
            .map(|history| (history, is_held(history.url)))
            .filter(|(_, held)| *held || !only_held);
        chunk.extend(wanted.map(|(history, held)| (engine.tracker.with_neighbours(*history), held)));
        for (shadows, url) in
            chunk.iter().filter_map(|(features, _)| Some((engine.shadows.as_ref()?, features.history.url)))
        {
            variants.extend(shadows.vary_marks(url).map(|mark| (url, mark)));
        }
        drop(engine);
        scores.extend(chunk.drain(..).map(|(features, held)| Score {
            url: features.history.url,
            return_chance: model.as_ref().map(|model| model.return_chance(&features)),
            held,
        }));
    }
    let mut store = Store::open_existing_waiting(&shared.config().db, LOCK_TIMEOUT)?;
    store.replace_variants(variants)?;
    if only_held { store.replace_held(scores) } else { background::run(move || store.replace_scores(scores)) }
}
