//! `inkling setup`.

use std::fmt::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::output::Format;
use crate::config::{Config, Mode, parse_listen_address};
use crate::setup::{self, Change, Findings, Installation, Target, Wishes};
use crate::text::{name, size};

/// Show how Inkling would join your Squid; with --apply, do it
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inkling setup\n  inkling setup --apply\n  inkling setup --apply --mode steer")]
pub struct Args {
    /// Squid's configuration. Unless it is the machine's own, no service is touched [default: Squid's default]
    #[arg(long, value_name = "FILE")]
    squid_conf: Option<PathBuf>,

    /// What Squid gets by -n, for `${service_name}` in squid.conf
    #[arg(long, short = 'n', value_name = "NAME")]
    service_name: Option<String>,

    /// Write the changes, have Squid check them, and take them back if it objects
    #[arg(long)]
    apply: bool,

    /// Undo an earlier --apply
    #[arg(long, conflicts_with_all = ["apply", "mode", "control_port", "full_urls", "aliases", "no_aliases"])]
    remove: bool,

    /// What the daemon may do [default: observe at first, then as it is]
    #[arg(long)]
    mode: Option<Mode>,

    /// The loopback port on which Squid takes purges [default: the first free one from 3129]
    #[arg(long, value_name = "PORT", value_parser = parse_listen_address)]
    control_port: Option<SocketAddr>,

    /// Log and learn from query strings too, which Squid cuts off for privacy
    #[arg(long)]
    full_urls: bool,

    /// Learn which URLs are one object, and have Squid store that once
    #[arg(long, conflicts_with = "no_aliases")]
    aliases: bool,

    /// Turn that off again
    #[arg(long)]
    no_aliases: bool,

    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Summary<'a> {
    squid_conf: &'a Path,
    config: &'a Path,
    #[serde(flatten)]
    findings: Option<&'a Findings>,
    applied: bool,
    files: Vec<File<'a>>,
    steps: Vec<String>,
}

#[derive(Serialize)]
struct File<'a> {
    path: &'a Path,
    action: &'static str,
    content: &'a str,
}

impl<'a> File<'a> {
    fn of(change: &'a Change) -> Self {
        let action = match (&change.before, &change.after) {
            (None, _) => "create",
            (_, None) => "delete",
            _ => "change",
        };
        Self { path: &change.path, action, content: &change.summary }
    }
}

pub fn run(args: Args, config_file: Option<&Path>) -> Result<ExitCode> {
    // The file may not exist yet, and a broken one must not prevent a removal.
    let configured = Config::load(config_file).unwrap_or_default();
    let squid_conf = args.squid_conf.clone().or(configured.squid_conf);
    let target = Target::find(squid_conf.as_deref(), config_file, args.service_name.clone())?;
    let print = |findings, changes: &[Change], steps| {
        let (files, applied) = (changes.iter().map(File::of).collect(), args.apply || args.remove);
        let summary =
            Summary { squid_conf: &target.squid_conf, config: &target.config, findings, applied, files, steps };
        args.format.print(&summary, describe).map(|()| ExitCode::SUCCESS)
    };
    if args.remove {
        let changes = setup::plan_removal(&target)?;
        return print(None, &changes, setup::remove(&target, &changes)?);
    }

    let aliases = (args.aliases || args.no_aliases).then_some(args.aliases);
    let wishes = Wishes { mode: args.mode, control_port: args.control_port, full_urls: args.full_urls, aliases };
    let plan = Installation::plan(&target, &wishes)?;
    plan.findings.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if !args.apply {
        let step = if plan.changes.is_empty() {
            "All is in place."
        } else {
            "Nothing was changed. Add --apply to write this."
        };
        return print(Some(&plan.findings), &plan.changes, vec![step.into()]);
    }
    let mut steps = plan.apply(&target)?;
    let is_usual = target.config == Path::new(crate::config::DEFAULT_PATH);
    let config = if is_usual { String::new() } else { format!(" --config {}", target.config.display()) };
    steps.push(format!("Check every link: inkling doctor{config}"));
    if plan.findings.mode == Mode::Observe {
        steps.push(format!("Inkling only observes for now; `inkling status{config}` shows what steering would gain."));
        steps.push(format!("To steer: inkling setup --apply --mode steer{config}"));
    }
    print(Some(&plan.findings), &plan.changes, steps)
}

fn describe(summary: &Summary<'_>) -> String {
    let mut text = String::new();
    let mut line = |label: &str, value: &dyn std::fmt::Display| _ = writeln!(text, "{label:<8}{value}");
    if let Some(findings) = summary.findings {
        line("Squid", &format!("{}, as user {}", summary.squid_conf.display(), findings.user));
        findings.access_logs.iter().for_each(|log| line("Log", &log.display()));
        for store in &findings.storage.stores {
            line("Store", &format!("{} {} {}", size(store.capacity_bytes), store.kind, store.path).trim_end());
        }
        line("Mode", &format!("{}\n", name(&findings.mode)));
    }
    for File { path, action, content } in &summary.files {
        let _ = match summary.applied {
            true => writeln!(text, "{}{}d {}", action[..1].to_uppercase(), &action[1..], path.display()),
            false => writeln!(
                text,
                "Would {action} {}:\n    {}\n",
                path.display(),
                content.trim_end().replace('\n', "\n    ")
            ),
        };
    }
    format!("{}\n\n{}", text.trim_end(), summary.steps.join("\n")).trim_start().into()
}
