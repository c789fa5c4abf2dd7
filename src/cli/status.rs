//! `inkling status`

use std::process::ExitCode;

use anyhow::Result;

use super::output::{self, Format};
use super::steering::SocketArg;
use crate::config::{Config, Mode};
use crate::daemon::Status;
use crate::squid::wire::Client;
use crate::store::{Ratios, Saved};
use crate::text::{count, name, percent, size, utc};

/// Show what the daemon is doing, and what it has saved at the origin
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
    args.format.print(&status, |status| [overview(status), saved(&status.gain.saved), ratios(status)].join("\n"))?;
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
    let aliases = status.aliases.map(|aliases| ("Aliases", aliases.to_string()));
    let fleet = status.fleet.as_ref().map(|progress| ("Fleet", progress.to_string()));
    let notes = status.notes.iter().map(|note| ("Note", note.clone()));
    output::facts(lines.into_iter().chain(aliases).chain(fleet).chain(notes))
}

fn saved(saved: &Saved) -> String {
    let figures = saved.to_string();
    if !saved.steered {
        return output::facts([("Saved", "nothing, since it has not steered".into()), ("Shadow's error", figures)]);
    }
    let (fetches, bytes) = (count(saved.mistakes.fetches), size(saved.mistakes.bytes));
    let mistakes =
        format!("{fetches} fetches ({bytes}) that a stock Squid would have been spared; counted in the above");
    output::facts([("Saved", format!("{figures} in the last 30 days")), ("Mistakes", mistakes)])
}

fn ratios(status: &Status) -> String {
    let cells = |what: &str, kind: &str, ratios: Ratios| {
        let written = ratios.written_ratio.map(percent).unwrap_or_default();
        vec![what.into(), percent(ratios.hit_ratio), percent(ratios.byte_hit_ratio), written, kind.into()]
    };
    let mut rows = vec![cells("This Squid", "measured", status.gain.measured)];
    if let Some(shadows) = status.gain.estimated {
        let kind = format!("simulated, on {} requests", count(shadows.sampled_requests));
        rows.push(cells("A stock Squid", &kind, shadows.stock));
        rows.extend((status.mode == Mode::Observe).then(|| cells("A steered Squid", &kind, shadows.inkling)));
    }
    let lead = status.gain.estimated.filter(|_| status.mode == Mode::Observe).map(|shadows| {
        let (ours, stock) = (shadows.inkling, shadows.stock);
        let [hits, bytes] =
            [ours.hit_ratio - stock.hit_ratio, ours.byte_hit_ratio - stock.byte_hit_ratio].map(|lead| lead * 100.0);
        format!("\nSteering would gain about {hits:+.1} points in hits and {bytes:+.1} in bytes, by simulation.\n")
    });
    output::table(&["Cacheable traffic since the start", "Hits", "Bytes", "Written", ""], rows)
        + &lead.unwrap_or_default()
}
