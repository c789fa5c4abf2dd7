//! `inkling explain`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::output::{self, Format};
use super::steering::SocketArg;
use crate::config::{Config, Mode};
use crate::daemon::{Explanation, Reason, explain_offline};
use crate::log::{split_url, without_credentials};
use crate::policy::Appraisal;
use crate::squid::wire::Client;
use crate::text::{count, percent, size, utc};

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
    let explanation = match asks_daemon.then(|| Client::connect(args.socket.path(&config))) {
        Some(Ok(mut client)) => client.explain(&url)?,
        Some(Err(error)) => {
            explain_offline(&config, &url).with_context(|| format!("{error}. Nor can the database tell"))?
        }
        None => explain_offline(&config, &url)?,
    };
    args.format.print(&explanation, describe)?;
    Ok(ExitCode::SUCCESS)
}

/// Squid lowers the host's case and drops a default port, and a browser sends no fragment.
fn as_squid_logs_it(typed: &str) -> String {
    let typed = typed.trim().split('#').next().unwrap_or_default();
    let typed = if typed.contains("://") || typed.starts_with('/') { typed.into() } else { format!("http://{typed}") };
    let url = without_credentials(&typed, &mut String::new()).to_owned();
    let path = split_url(&url).1;
    let origin = url[..url.len() - path.len()].to_lowercase();
    let default_port = if origin.starts_with("https:") { ":443" } else { ":80" };
    format!("{}{}", origin.strip_suffix(default_port).unwrap_or(&origin), if path.is_empty() { "/" } else { path })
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
    facts.extend(explanation.return_chance.map(|chance| ("Chance of return", percent(chance.into()))));
    facts.extend(explanation.appraisal.map(|appraisal| ("Value", value(appraisal))));
    facts.push(("Verdict", verdict(explanation)));

    let mut sections = vec![output::facts(facts)];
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

fn value(Appraisal { value, price }: Appraisal) -> String {
    if price > 0.0 {
        format!("{:.2} times the price of space ({value:.2e} against {price:.2e})", value / price)
    } else {
        format!("{value:.2e}; space has no price until the cache is full")
    }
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
        Reason::Query => "since URLs with a query are left to Squid",
        Reason::Loading => "since the daemon is still loading",
        Reason::UnknownCapacity => "since the cache's size is unknown",
        Reason::NoModel => "since there is no model yet",
        Reason::StandingAside => "since Squid's own policy has lately done better",
        Reason::Policy => "by the policy, if it were requested now",
    };
    let caveat = match explanation.mode {
        None => " (from the database alone; the daemon was not asked)",
        Some(Mode::Observe) => " (not given to Squid in mode observe)",
        Some(_) => "",
    };
    format!("{answer}, {why}{caveat}")
}
