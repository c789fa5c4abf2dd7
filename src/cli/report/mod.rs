//! `inkling report`: what the cache did, and what it could do.

mod terminal;

use std::fs;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::fleet::FleetArgs;
use super::input::LogArgs;
use super::output::{self, Format};
use super::steering::GoalArgs;
use crate::aliases::RuleBook;
use crate::config::Config;
use crate::features::Access;
use crate::log::Summary;
use crate::report::outline::Outline;
use crate::report::{self, Findings, Gain, Premises, Report, Survey, Writer};
use crate::store::Store;
use crate::text::parse_size;

/// Show why requests missed, what the cache could do, and what to change. Needs nothing but logs
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inkling report /var/log/squid/access.log*\n  \
    inkling report access.log --squid-conf /etc/squid/squid.conf --html report.html\n  \
    inkling report --fleet http://clickhouse.example:8123/inkling --parent 500GB")]
pub struct Args {
    /// Access logs, plain or compressed, or folders or archives of them, in any order; - is standard input
    #[arg(value_name = "LOG", conflicts_with = "fleet")]
    logs: Vec<PathBuf>,

    /// Report on the requests in this database [default: the configured one, if no log is named]
    #[arg(long, value_name = "FILE", conflicts_with = "logs")]
    db: Option<PathBuf>,

    /// Also write a self-contained page with charts; - prints it instead of the text
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Your cache's size, then any others to try [default: from squid.conf, or estimated from the log]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = parse_size)]
    capacity: Vec<u64>,

    #[command(flatten)]
    goal: GoalArgs,

    #[command(flatten)]
    input: LogArgs,

    #[command(flatten)]
    format: Format,

    /// The sizes of a parent cache to simulate, which the fleet's proxies would share [default: a few]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = parse_size, requires = "fleet", conflicts_with_all = ["logs", "db"], help_heading = "Fleets")]
    parent: Vec<u64>,

    #[command(flatten)]
    fleet: FleetArgs,
}

pub fn run(args: Args, mut config: Config) -> Result<ExitCode> {
    args.input.apply(&mut config);
    args.goal.apply(&mut config);
    let config = Config { is_lenient: true, ..config.find_squid_conf(&args.logs) };
    let premises = Premises::new(&config, config.read_squid_conf()?, &args.capacity);
    args.html.as_deref().map_or(Ok(()), check_page_path)?;
    let writer = Writer::of(&config, premises.conf.as_ref());
    let mut read = Summary::default();
    let (findings, gain, rules) = match args.fleet.select(&config)? {
        None => survey(&args, &config, Survey::new(writer), &mut read)?,
        Some(fleet) if fleet.proxies.len() == 1 && args.parent.is_empty() => {
            let (findings, gain) = fleet.findings(&fleet.proxies[0], writer)?;
            (findings, gain, fleet.alias_rules(&fleet.proxies[0])?)
        }
        Some(fleet) => {
            ensure!(
                args.capacity.is_empty(),
                "--capacity is about one proxy's cache; name it by --proxy, or give a shared cache's size by --parent"
            );
            let report = fleet.report(writer, premises, &args.parent, output::progress_reporter("Reading"))?;
            return show(&args, &report, &Outline::of_fleet(&report));
        }
    };
    let report = Report::new(findings, &read, premises, gain, output::progress_reporter("Simulating"))?;
    let report = report.with_aliases(&rules);
    show(&args, &report, &Outline::of(&report))
}

/// Of the logs, or else of the database.
fn survey(
    args: &Args,
    config: &Config,
    mut survey: Survey,
    read: &mut Summary,
) -> Result<(Findings, Option<Gain>, RuleBook)> {
    if !args.logs.is_empty() {
        *read = args.input.read(&args.logs, config, |request| {
            survey.add(request, Access::of(request, 0).as_ref());
            Ok(())
        })?;
        return Ok((survey.finish(), None, RuleBook::default()));
    }
    let db = args.db.as_ref().unwrap_or(&config.db);
    ensure!(
        args.db.is_some() || db.exists(),
        "name the logs to report on, as in `inkling report /var/log/squid/access.log*`"
    );
    let store = Store::open_read_only(db)?;
    store.replay_all(|request, access| survey.add(request, access))?;
    Ok((survey.finish(), Gain::of(&store.gain()?.hours), store.alias_rules()?))
}

fn show(args: &Args, report: &impl Serialize, outline: &Outline) -> Result<ExitCode> {
    match args.html.as_deref() {
        Some(path) if path == Path::new("-") => {
            return output::print(&report::page(outline)).map(|()| ExitCode::SUCCESS);
        }
        Some(path) => write_page(path, outline).with_context(|| format!("cannot write {}", path.display()))?,
        None => {}
    }
    args.format.print(report, |_| terminal::describe(outline))?;
    Ok(ExitCode::SUCCESS)
}

/// `--html access.log*`, with the page's name forgotten, must not overwrite a log.
fn check_page_path(path: &Path) -> Result<()> {
    let is_page =
        path.extension().is_some_and(|extension| extension.to_ascii_lowercase().as_encoded_bytes().starts_with(b"htm"));
    let has_content = fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0);
    let starts_as_page = || {
        fs::File::open(path)
            .and_then(|file| std::io::read_to_string(std::io::Read::take(file, 9)))
            .is_ok_and(|start| start == "<!doctype")
    };
    ensure!(
        is_page || !has_content || starts_as_page(),
        "--html would overwrite {}, which is no page; name a file such as report.html",
        path.display()
    );
    Ok(())
}

/// The page names URLs, so it is as closed to other users as the logs are.
fn write_page(path: &Path, outline: &Outline) -> std::io::Result<()> {
    let mut file = match fs::File::options().write(true).create_new(true).mode(0o640).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            fs::File::options().write(true).truncate(true).open(path)?
        }
        created => created.inspect(give_to_asker)?,
    };
    file.write_all(report::page(outline).as_bytes())
}

/// Under `sudo`, a new page would be root's, and closed to the user who asked for it.
fn give_to_asker(page: &fs::File) {
    let [user, group] = ["SUDO_UID", "SUDO_GID"].map(|name| std::env::var(name).ok()?.parse::<u32>().ok());
    if nix::unistd::geteuid().is_root()
        && let Err(error) = fchown(page, user, group)
    {
        tracing::warn!("the page stays root's: {error}");
    }
}
