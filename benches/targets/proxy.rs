//! What a request costs a real Squid, its helpers and the daemon.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use inkling::internals::lab::{Daemon, Lab, Setup};
use inkling::internals::squid::{Include, StoreType};

use crate::inputs::Inputs;
use crate::load::{Traffic, load};
use crate::measure::{INKLING, cpu_seconds, percentile};
use crate::score::Figure::{Microseconds, PerSecond};
use crate::score::Scores;
use crate::score::Target::{self, AtLeast, AtMost};

/// In memory Squid is fastest, and a refusal saves it no write. `aufs` is what most caches use.
const STORES: [(StoreType, &str); 2] = [(StoreType::Memory, "in memory"), (StoreType::Aufs, "on disk")];

/// Squid's default for memory. A much smaller store would overflow between two trims at these rates.
const CAPACITY: u64 = 256 << 20;
/// What each reply takes of it.
const SPACE: u64 = 4096;

pub fn hits(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    against_stock(inputs, scores, Traffic::Hits, "a hit", 1.05)
}

pub fn misses(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    against_stock(inputs, scores, Traffic::UniqueMisses, "a miss", 1.15)
}

pub fn mix(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    for (store, place) in STORES {
        let [Cost { squid, helpers, daemon, .. }] =
            compare([Proxy::steered(inputs, store, false)?], Traffic::Mix, rounds(inputs))?;
        let what = format!("CPU of helpers and daemon on a mix, against Squid's, {place}");
        scores.ratio(&what, Microseconds(helpers + daemon), Microseconds(squid), AtMost(0.15));
        scores.alone("The helpers' part", Microseconds(helpers), None);
        scores.alone("The daemon's part", Microseconds(daemon), None);
    }
    Ok(())
}

pub fn aliases(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let pair = [Proxy::steered(inputs, StoreType::Memory, true)?, Proxy::steered(inputs, StoreType::Memory, false)?];
    let [with, without] = compare(pair, Traffic::Hits, rounds(inputs))?;
    let what = "Hits on a host with no rule: with aliases, against without";
    scores.ratio(what, PerSecond(with.rate), PerSecond(without.rate), AtLeast(0.95));
    scores.ratio("Squid's CPU for each", Microseconds(with.squid), Microseconds(without.squid), Target::None);
    Ok(())
}

/// Requests a second, for one worker at its fastest.
pub fn stock_rate(traffic: Traffic) -> Result<f64> {
    Ok(compare([Proxy::stock(StoreType::Memory)?], traffic, 5)?[0].rate)
}

fn against_stock(inputs: &Inputs, scores: &mut Scores, traffic: Traffic, what: &str, most: f64) -> Result<()> {
    for (store, place) in STORES {
        let pair = [Proxy::steered(inputs, store, false)?, Proxy::stock(store)?];
        let [ours, stock] = compare(pair, traffic, rounds(inputs))?;
        let what = format!("Squid's CPU for {what}: steered, against stock, {place}");
        scores.ratio(&what, Microseconds(ours.squid), Microseconds(stock.squid), AtMost(most));
        scores.ratio("Its throughput meanwhile", PerSecond(ours.rate), PerSecond(stock.rate), Target::None);
    }
    Ok(())
}

/// Many short turns, so that a machine whose speed drifts treats both Squids alike.
fn rounds(inputs: &Inputs) -> usize {
    (21.0 * inputs.scale()).ceil() as usize
}

/// Requests a second, and the microseconds of CPU that each took.
#[derive(Clone, Copy)]
struct Cost {
    rate: f64,
    squid: f64,
    helpers: f64,
    daemon: f64,
}

struct Proxy {
    daemon: Option<Daemon>,
    lab: Lab,
}

impl Proxy {
    /// The settings that `inkling setup` writes.
    fn setup(store: StoreType) -> Setup {
        let (ttl_seconds, extra) = (Include::default().ttl_seconds, "cache_store_log none".into());
        let capacity_bytes = CAPACITY;
        Setup { store, capacity_bytes, faketime: false, ttl_seconds, helper_deadline_ms: 50, extra, ..Setup::default() }
    }

    fn stock(store: StoreType) -> Result<Self> {
        Ok(Self { daemon: None, lab: Lab::start(Path::new(INKLING), Setup { inkling: false, ..Self::setup(store) })? })
    }

    fn steered(inputs: &Inputs, store: StoreType, aliases: bool) -> Result<Self> {
        let lab = Lab::start(Path::new(INKLING), Setup { aliases, ..Self::setup(store) })?;
        // Apart from the logs, as on a real proxy, or each write to it would wake the log's watcher.
        fs::create_dir(lab.path("state"))?;
        fs::copy(inputs.trained()?, lab.path("state/inkling.db"))?;
        let settings = "db = '$LAB/state/inkling.db'\nmode = 'steer'\nretention_days = 36500\npurge_rate = 2000";
        Ok(Self { daemon: Some(lab.start_daemon(settings)?), lab })
    }

    /// A turn lasts until the daemon has done all that its requests gave it to do.
    fn turn(&mut self, traffic: Traffic) -> Result<Cost> {
        let before = self.cpu_seconds()?;
        let (requests, rate) = load(&self.lab, traffic)?;
        if let Some(daemon) = &mut self.daemon {
            let status = daemon.wait_until("it has caught up", |status| {
                std::thread::sleep(std::time::Duration::from_millis(100));
                let behind =
                    [&status["log"]["lag_bytes"], &status["database"]["lag_bytes"], &status["purges"]["pending"]];
                behind == [0; 3] && status["database"]["requests"] == status["log"]["requests"]
            })?;
            ensure!(status["mode"] == "steer", "it does not steer: {}", status["notes"]);
            ensure!(status["standing_aside"] == false, "it has fallen back: {}", daemon.output());
        }
        let after = self.cpu_seconds()?;
        let [squid, helpers, daemon] = std::array::from_fn(|part| (after[part] - before[part]) * 1e6 / requests);
        Ok(Cost { rate, squid, helpers, daemon })
    }

    /// Of Squid, of its helpers and of the daemon.
    fn cpu_seconds(&self) -> Result<[f64; 3]> {
        let squid = self.lab.squid_id()?;
        let children = fs::read_to_string(format!("/proc/{squid}/task/{squid}/children"))?;
        let helpers = children.split_whitespace().map(|child| cpu_seconds(child.parse()?)).sum::<Result<f64>>()?;
        Ok([cpu_seconds(squid)?, helpers, self.daemon.as_ref().map_or(Ok(0.0), |daemon| cpu_seconds(daemon.id()))?])
    }
}

/// The median turn of each. But the daemon's is the mean, since a median would leave out its trainings.
fn compare<const N: usize>(mut proxies: [Proxy; N], traffic: Traffic, rounds: usize) -> Result<[Cost; N]> {
    let mut turns = [(); N].map(|()| Vec::new());
    for proxy in &mut proxies {
        load(&proxy.lab, Traffic::WarmUp)?;
        proxy.turn(traffic)?;
        // Only a full store is steered, and only there does a stock Squid evict. So each takes in twice its size.
        while traffic != Traffic::Hits && proxy.lab.origin.requests() < 2 * CAPACITY / SPACE {
            proxy.turn(traffic)?;
        }
    }
    for turn in 0..rounds * N {
        turns[turn % N].push(proxies[turn % N].turn(traffic)?);
    }
    Ok(turns.map(|turns| {
        let median = |part: fn(&Cost) -> f64| percentile(&mut Vec::from_iter(turns.iter().map(part)), 0.5);
        let daemon = turns.iter().map(|turn| turn.daemon).sum::<f64>() / rounds as f64;
        Cost {
            rate: median(|turn| turn.rate),
            squid: median(|turn| turn.squid),
            helpers: median(|turn| turn.helpers),
            daemon,
        }
    }))
}
