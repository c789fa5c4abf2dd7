//! One row of a comparison: a stock Squid with one of its policies, or Squid's LRU with Inkling.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Error, Result};
use clap::ValueEnum;
use indicatif::ProgressBar;

use super::{Lab, Measurement, Replacement, Replay, Setup, Trace, faketime_library};
use crate::config::Mode;
use crate::policy::Objective;
use crate::squid::Include;
use crate::text::{name, printable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contender {
    Stock(Replacement),
    Inkling(Mode, Objective),
}

impl Contender {
    /// Squid's three policies, admission alone, and steering under each objective.
    pub fn all() -> Vec<Self> {
        let steering = Objective::value_variants().iter().map(|objective| Self::Inkling(Mode::Steer, *objective));
        Replacement::value_variants()
            .iter()
            .copied()
            .map(Self::Stock)
            .chain([Self::Inkling(Mode::Admit, Objective::Hits)])
            .chain(steering)
            .collect()
    }

    /// Replays `trace` in a lab of its own, learning from nothing. `settings` go to the daemon.
    pub fn run(
        self,
        inkling: &Path,
        setup: &Setup,
        settings: &str,
        trace: &Trace,
        progress: ProgressBar,
    ) -> Result<Measurement> {
        // On the real clock, Squid's usual memory of a verdict would span much of the trace.
        let ttl_seconds = if faketime_library().is_some() { Include::default().ttl_seconds } else { 0 };
        let setup = Setup { ttl_seconds, ..setup.clone() };
        match self {
            Self::Stock(replacement) => {
                let mut lab = Lab::start(inkling, Setup { replacement, inkling: false, ..setup })?;
                Replay { progress, ..Replay::new(None) }.run(&mut lab, trace)
            }
            Self::Inkling(mode, objective) => {
                let mut lab = Lab::start(inkling, setup)?;
                let settings = format!("mode = '{}'\nobjective = '{}'\n{settings}", name(&mode), name(&objective));
                let mut daemon = lab.start_daemon(&settings)?;
                Replay { progress, ..Replay::new(Some(&mut daemon)) }.run(&mut lab, trace)
            }
        }
    }

    pub fn describe(self) -> String {
        match self {
            Self::Stock(replacement) => format!("Stock Squid, {}", replacement.directive()),
            Self::Inkling(mode, objective) => format!("Inkling, {}, {}", name(&mode), name(&objective)),
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stock(replacement) => f.write_str(&name(replacement)),
            Self::Inkling(mode, objective) => write!(f, "{}-{}", name(mode), name(objective)),
        }
    }
}

impl FromStr for Contender {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let contender = match text.split_once('-') {
            None => Replacement::from_str(text, true).map(Self::Stock),
            Some((mode, objective)) => Mode::from_str(mode, true)
                .and_then(|mode| Ok(Self::Inkling(mode, Objective::from_str(objective, true)?))),
        };
        contender.map_err(|_| {
            anyhow::anyhow!("`{}` is not lru, gdsf, lfuda, or a mode and objective such as steer-hits", printable(text))
        })
    }
}
