//! One message when a fault begins, and one when it ends.

use std::time::{Duration, Instant};

use anyhow::Error;

use crate::store::{Fault, FaultKind};

/// A fault that comes and goes is told no more often than this.
const QUIET: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Alarm {
    /// When each kind was last told.
    told: Vec<(Option<FaultKind>, Instant)>,
    /// The kinds told since recording last worked.
    raised: Vec<Option<FaultKind>>,
}

impl Alarm {
    /// Takes the result of an attempt to record, and returns the fault's description.
    pub fn update(&mut self, error: Option<&Error>, now: Instant) -> Option<String> {
        let Some(error) = error else {
            if !std::mem::take(&mut self.raised).is_empty() {
                tracing::info!("the database works again, and recording has resumed");
            }
            return None;
        };
        let kind = Fault::kind_of(error);
        self.told.retain(|(_, time)| now - *time < QUIET);
        if !self.raised.contains(&kind) && self.told.iter().all(|(told, _)| *told != kind) {
            tracing::warn!("{error:#}. Recording waits, and will then catch up from the log");
            self.raised.push(kind);
            self.told.push((kind, now));
        }
        Some(format!("{error:#}"))
    }
}
