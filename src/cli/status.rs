//! `inkling status`

use std::process::ExitCode;

use anyhow::Result;

use super::output::{self, Format};
use super::steering::SocketArg;
use crate::config::{Config, Mode};
use crate::daemon::{Ratios, Status};
use crate::squid::wire::Client;
use crate::text::{count, name, percent, size, utc};

/// Show what the daemon is doing, and what it has gained since it started
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling status --json")]
pub struct Args {
    #[command(flatten)]
    socket: SocketArg,

    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    let status: Status = Client::connect(args.socket.path(&config))?.status()?;
    args.format.print(&status, |status| format!("{}\n{}", overview(status), gain(status)))?;
    Ok(ExitCode::SUCCESS)
}

fn overview(status: &Status) -> String {
    let (log, verdicts, purges) = (status.counters.log, status.counters.verdicts, status.counters.purges);
    let newest = log.newest_ms.map(|time_ms| format!("; newest {}", utc(time_ms))).unwrap_or_default();
    let model = status.model.map_or("none".into(), |model| {
        let version = model.version.map_or("unsaved".into(), |version| format!("version {version}"));
        let (kind, until) = (name(&model.kind), utc(model.trained_until_ms));
        format!(
            "{version}, {kind}, learned up to {until}; log loss {:.3} (baseline {:.3})",
            model.log_loss, model.baseline_log_loss
        )
    });
    let counts = |counts: &[(u64, &str)]| {
        counts.iter().map(|(number, what)| format!("{} {what}", count(*number))).collect::<Vec<_>>().join(", ")
    };
    let capacity = status.capacity_bytes.map_or("unknown size".into(), size);
    let lines = [
        (
            "Mode",
            format!("{}, with policy {} and objective {}", name(&status.mode), status.policy, name(&status.objective)),
        ),
        (
            "Log",
            format!(
                "{}; {} behind{newest}",
                counts(&[(log.requests, "requests"), (log.malformed, "malformed lines")]),
                size(log.lag_bytes)
            ),
        ),
        ("Model", model),
        (
            "Cache",
            format!(
                "{capacity}, with about {} objects in {}; {} URLs tracked",
                count(status.held_objects as u64),
                size(status.held_bytes),
                count(status.tracked_urls as u64)
            ),
        ),
        (
            "Verdicts",
            counts(&[
                (verdicts.admitted, "admitted"),
                (verdicts.limited, "limited by size"),
                (verdicts.refused, "refused"),
            ]),
        ),
        (
            "Purges",
            counts(&[
                (purges.removed, "removed"),
                (purges.absent, "already gone"),
                (purges.refused, "refused"),
                (purges.pending, "waiting"),
            ]),
        ),
    ];
    output::facts(lines.into_iter().chain(status.notes.iter().map(|note| ("Note", note.clone()))))
}

fn gain(status: &Status) -> String {
    let cells = |what: &str, kind: &str, ratios: Ratios, signed: bool| {
        let percent = |share: f64| if signed { format!("{:+.1}%", share * 100.0) } else { percent(share) };
        let written = ratios.written_ratio.map(percent).unwrap_or_default();
        vec![what.into(), percent(ratios.hit_ratio), percent(ratios.byte_hit_ratio), written, kind.into()]
    };
    let mut rows = vec![cells("This Squid", "measured", status.gain.measured, false)];
    if let Some(twins) = status.gain.estimated {
        let gain = Ratios {
            hit_ratio: twins.inkling.hit_ratio - twins.stock.hit_ratio,
            byte_hit_ratio: twins.inkling.byte_hit_ratio - twins.stock.byte_hit_ratio,
            written_ratio: twins
                .inkling
                .written_ratio
                .zip(twins.stock.written_ratio)
                .map(|(inkling, stock)| inkling - stock),
        };
        let verb = if status.mode == Mode::Observe { "Steering would gain" } else { "Gain" };
        rows.push(cells("Twin of stock Squid", "estimated", twins.stock, false));
        rows.push(cells("Twin with Inkling", "estimated", twins.inkling, false));
        rows.push(cells(verb, &format!("estimated, from {} requests", count(twins.sampled_requests)), gain, true));
    }
    output::table(&["Of cacheable traffic", "Hits", "Bytes", "Written", ""], rows)
}
