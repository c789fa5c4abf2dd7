//! `inkling aliases`

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::database::DbArg;
use super::output::{self, Format};
use crate::aliases::{Rule, RuleBook, State, export_json, export_patterns, read_export};
use crate::config::Config;
use crate::store::Store;
use crate::text::{count, decode_file, name, size, utc};

/// Many times what a database's rules can take.
const MAX_IMPORT_BYTES: u64 = 16 << 20;

/// Look at and decide on the rules that make several URLs one object
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inkling aliases list\n  inkling aliases show 3\n  inkling aliases approve 3 4")]
pub struct Args {
    #[command(flatten)]
    db: DbArg,

    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the rules, with their evidence and savings
    List {
        #[command(flatten)]
        format: Format,
    },
    /// Show one rule, and the risk of using it
    Show {
        number: i64,
        #[command(flatten)]
        format: Format,
    },
    /// Use proposed rules. A running daemon takes them up within seconds
    Approve(Decision),
    /// Stop using rules, abandon what they stored, and never learn them again
    Reject(Decision),
    /// Print the rules, for `import` or for Squid's own Store-ID helper
    Export {
        #[arg(long, value_enum, default_value_t)]
        format: ExportFormat,
    },
    /// Add the rules of an exported file, as proposals
    Import {
        file: PathBuf,
        #[command(flatten)]
        format: Format,
    },
}

#[derive(clap::Args)]
struct Decision {
    #[arg(required = true, value_name = "NUMBER")]
    numbers: Vec<i64>,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum ExportFormat {
    /// Active and proposed rules
    #[default]
    Json,
    /// Active rules, as patterns
    #[value(name = "storeid_file_rewrite")]
    Patterns,
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    let db = args.db.path(&config);
    let rules = || Store::open_read_only(db)?.alias_rules();
    match args.action {
        Action::List { format } => format.print(&Vec::from_iter(rules()?.saved()), |rules| list(rules, &config))?,
        Action::Show { number, format } => print_whole(format, &rules()?, &[number])?,
        Action::Approve(decision) => decision.make(db, RuleBook::approve)?,
        Action::Reject(decision) => decision.make(db, RuleBook::reject)?,
        Action::Export { format: ExportFormat::Json } => output::print(&export_json(&rules()?)?)?,
        Action::Export { format: ExportFormat::Patterns } => output::print(&export_patterns(&rules()?))?,
        Action::Import { file, format } => {
            let added = import(&file, db).with_context(|| format!("cannot import {}", file.display()))?;
            format.print(&json!({ "added": added }), |_| format!("Added {added} rules, as proposals."))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl Decision {
    /// For all of the rules, or for none.
    fn make(&self, db: &Path, decide: fn(&mut RuleBook, i64, i64) -> Result<()>) -> Result<()> {
        let now_ms = chrono::Utc::now().timestamp_millis();
        let all = |book: &mut RuleBook| self.numbers.iter().try_for_each(|&number| decide(book, number, now_ms));
        print_whole(self.format, &Store::open_existing(db)?.change_alias_rules(all)?, &self.numbers)
    }
}

fn import(file: &Path, db: &Path) -> Result<usize> {
    let mut bytes = Vec::new();
    File::open(file)?.take(MAX_IMPORT_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_IMPORT_BYTES, "it is over {}, and no export is", size(MAX_IMPORT_BYTES));
    let rules = read_export(&decode_file(&bytes))?;
    Store::open(db)?.propose_alias_rules(rules)
}

fn list(rules: &[&Rule], config: &Config) -> String {
    if rules.is_empty() {
        let hint = if config.aliases { "" } else { " `inkling setup --apply --aliases` turns learning on." };
        return format!("There are no rules yet.{hint}");
    }
    let row = |rule: &&Rule| {
        let Rule { number, state, kind, evidence, saved, could_save, .. } = rule;
        let figures = [count(evidence.files), count(evidence.audits), size(saved.bytes), size(could_save.bytes)];
        [&[number.to_string(), name(state), name(kind)][..], &figures, &[rule.to_string()]].concat()
    };
    output::table(&["Rule", "State", "Kind", "Files", "Audits", "Saved", "Could save", "Joins"], rules.iter().map(row))
}

fn print_whole(format: Format, book: &RuleBook, numbers: &[i64]) -> Result<()> {
    let rules: Vec<&Rule> = numbers.iter().map(|&number| book.get(number)).collect::<Result<_>>()?;
    let with_risk = |rule: &&Rule| {
        let mut value = json!(rule);
        value["risk"] = rule.risk().into();
        value
    };
    format.print(&Vec::from_iter(rules.iter().map(with_risk)), |_| {
        Vec::from_iter(rules.iter().map(|rule| describe(rule))).join("\n")
    })
}

fn describe(rule: &Rule) -> String {
    let [files, comparisons, audits] =
        [rule.evidence.files, rule.evidence.comparisons, rule.evidence.audits].map(count);
    let facts = [
        ("Rule", format!("{}, for {rule}", rule.number)),
        ("Kind", name(&rule.kind)),
        ("State", format!("{} since {}", name(&rule.state), utc(rule.changed_ms))),
        ("Evidence", format!("{files} files were the same in {comparisons} comparisons; {audits} audits agreed")),
        ("Saved", rule.saved.to_string()),
        ("Could save", format!("at most {} while it was not in use", rule.could_save)),
    ];
    let last = match &rule.counter_example {
        Some(url) => Some(("Counter-example", url.clone())),
        None => (rule.state != State::Rejected).then(|| ("Risk", rule.risk().into())),
    };
    output::facts(facts.into_iter().chain(last))
}
