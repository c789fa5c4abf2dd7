//! `inkling explain`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::output::{self, Format};
use super::steering::SocketArg;
use crate::cache::{Diagnosis, Facts};
use crate::config::{Config, Mode};
use crate::daemon::{Admission, Explanation, explain_offline};
use crate::engine::Reason;
use crate::features::UrlKey;
use crate::log::{QueryId, as_squid_keys_it};
use crate::policy::Appraisal;
use crate::report::{Misses, Writer};
use crate::squid::wire::Client;
use crate::store::Store;
use crate::text::{count, percent, size, utc};

/// A few seconds' worth of the database.
const MAX_REPLAYED: u64 = 1_000_000;

/// Show one URL's history, its chance of return, and the verdict on it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling explain http://example.com/logo.png")]
pub struct Args {
    url: String,

    #[command(flatten)]
    socket: SocketArg,

    /// The database to ask if the daemon does not run [default: /var/lib/inkling/inkling.db]
    #[arg(long, value_name = "FILE")]
    db: Option<PathBuf>,

    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args, mut config: Config) -> Result<ExitCode> {
    let url = as_squid_logs_it(&args.url);
    // A database that was named is not the installed daemon's, unless its socket was named too.
    let asks_daemon = args.db.as_ref().is_none_or(|db| *db == config.db) || args.socket.is_given();
    config.db = args.db.unwrap_or(config.db);
    let mut explanation: Explanation = match asks_daemon.then(|| Client::connect(args.socket.path(&config))) {
        Some(Ok(mut client)) => client.explain(&url)?,
        Some(Err(error)) => {
            explain_offline(&config, &url).with_context(|| format!("{error}. Nor can the database tell"))?
        }
        None => explain_offline(&config, &url)?,
    };
    if explanation.latest_miss.is_none() {
        // The daemon remembers only so much, and nothing from before it started.
        explanation.latest_miss = stored_miss(&config, &explanation.url).unwrap_or(None);
    }
    args.format.print(&explanation, describe)?;
    Ok(ExitCode::SUCCESS)
}

fn stored_miss(config: &Config, name: &str) -> Result<Option<Diagnosis>> {
    let (store, key) = (Store::open_read_only(&config.db)?, UrlKey::of(name));
    let mut misses = Misses::new(Writer::of(config, config.read_squid_conf().ok().flatten().as_ref()));
    store.replay_latest(MAX_REPLAYED, |request, access| {
        Facts::of(request, access).inspect(|facts| _ = misses.add(request.url, facts, 0));
    })?;
    Ok(misses.latest(key))
}

/// A browser sends no fragment, but the name of a URL with a query ends in one.
fn as_squid_logs_it(typed: &str) -> String {
    let typed = typed.trim();
    let url = if QueryId::in_name(typed).is_some() { typed } else { typed.split('#').next().unwrap_or_default() };
    as_squid_keys_it(&if url.contains("://") || url.starts_with('/') { url.into() } else { format!("http://{url}") })
}

fn describe(explanation: &Explanation) -> String {
    let mut facts = vec![("URL", explanation.url.clone())];
    match explanation.history {
        Some(past) => facts.extend([
            (
                "Requests",
                format!(
                    "{}, from {} to {}",
                    count(past.request_count.into()),
                    utc(past.first_seen_ms),
                    utc(past.last_seen_ms)
                ),
            ),
            ("Idle for", format!("{} cacheable requests", count(past.idle_requests))),
            ("Object", format!("{}, fetched in {} ms", size(past.size_bytes), past.fetch_ms)),
        ]),
        None => facts.push(("Requests", "none seen; the figures are for a first request of the usual size".into())),
    }
    let held = match (explanation.held, explanation.never_hits) {
        (true, _) => "believed so",
        (false, true) => "no; it has never given a hit, so no space is counted for it",
        (false, false) => "not as far as is known",
    };
    facts.push((
        if explanation.mode == Some(Mode::Observe) { "In a steered cache" } else { "In the cache" },
        held.into(),
    ));
    facts.extend(explanation.latest_miss.map(|Diagnosis { cause, is_certain }| {
        (
            "Latest miss",
            format!("{}{}. Remedy: {}", cause.label(), if is_certain { "" } else { " (likely)" }, cause.remedy()),
        )
    }));
    facts.extend(explanation.return_chance.map(|chance| ("Chance of return", percent(chance.into()))));
    facts.extend(explanation.appraisal.map(|appraisal| ("Hit density now", density(appraisal))));
    facts.push(("Verdict", verdict(explanation)));

    let mut sections = vec![output::facts(facts)];
    sections.extend(explanation.admission.map(admission));
    if !explanation.chances.is_empty() {
        let chances =
            explanation.chances.iter().map(|wait| vec![count(wait.within_requests), percent(wait.chance.into())]);
        sections.push(output::table(&["Within requests", "Chance of return"], chances));
        let drivers =
            explanation.drivers.iter().map(|driver| vec![driver.feature.clone(), format!("{:+.2}", driver.effect)]);
        sections.push(output::table(&["Feature", "Effect on the log-odds"], drivers));
    }
    sections.join("\n")
}

/// Densities rank held objects for eviction. Admission also counts the write, so it has its own terms.
fn density(Appraisal { value, price }: Appraisal) -> String {
    if price > 0.0 {
        format!("{value:.2e}; objects are evicted at about {price:.2e}")
    } else {
        format!("{value:.2e}; nothing has been evicted yet")
    }
}

fn admission(Admission { size_bytes, is_repeat, terms }: Admission) -> String {
    let Some(terms) = terms else {
        let why = match is_repeat {
            true => "it would come back so soon after its last request that it is stored in any case",
            false => "the cache has room, or the policy decides by rules of its own",
        };
        return output::facts([("Not weighed", why.into())]);
    };
    let row = |term: &str, value: String| vec![term.into(), value];
    let rows = [
        row("Chance of a hit while it stays", percent(terms.hit_chance.into())),
        row("− write cost", percent(terms.write_cost.into())),
        row("× worth of a hit", format!("{:.3}", terms.hit_worth)),
        row("= benefit", format!("{:.3e}", terms.benefit())),
        row("Expected stay, in requests", format!("{:.0}", terms.stay)),
        row("+ charge for what it displaces", format!("{:.0}", terms.displacement)),
        row("× space, in bytes", count(terms.space_bytes)),
        row("× admission threshold", format!("{:.3e}", terms.threshold)),
        row("= cost of space", format!("{:.3e}", terms.cost())),
        row("Benefit exceeds cost", (if terms.pays() { "yes" } else { "no" }).into()),
    ];
    output::table(&[&format!("If requested now, at {}", size(size_bytes)), ""], rows)
}

fn verdict(explanation: &Explanation) -> String {
    let answer = match explanation.verdict.as_str() {
        "any" => "store as usual".into(),
        "none" => "do not store".into(),
        limit => format!("store if it is no larger than {}B", limit.to_uppercase()),
    };
    let why = match explanation.reason {
        Reason::NeverStore => "by a `never_store` rule",
        Reason::AlwaysKeep => "by an `always_keep` rule",
        Reason::Query => "since the log does not tell its query from others",
        Reason::Loading => "since the daemon is still loading",
        Reason::UnknownCapacity => "since the cache's size is unknown",
        Reason::NoModel => "since there is no model yet",
        Reason::FallingBack => "since Squid's own policy has lately done better",
        Reason::CollapsedForwarding => "since a refusal would undo `collapsed_forwarding`",
        Reason::Range => "since each refused range may fetch the whole object",
        Reason::AskedAgain => "since it was refused once, and the log has not shown that yet",
        Reason::Policy => "by the policy, if it were requested now",
    };
    let caveat = match explanation.mode {
        None => " (from the database alone; the daemon was not asked)",
        Some(Mode::Observe) => " (not given to Squid in mode observe)",
        Some(_) => "",
    };
    format!("{answer}, {why}{caveat}")
}
