//! `make papers`: prints the tables of `docs/papers.md`, each paper's claims beside what a log shows.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use serde_json::Value;

const HITS: (&str, &str) = ("hits", "hit_ratio");
const BYTES: (&str, &str) = ("bytes", "byte_hit_ratio");
const LATENCY: (&str, &str) = ("latency saved", "latency_saving_ratio");

/// A policy, its rival, a measure, and the best gain in percent that its paper reports. `None`
/// stands for a gain that is claimed without a figure.
type Claim = (&'static str, &'static str, (&'static str, &'static str), Option<f64>);

const CLAIMS: [Claim; 26] = [
    ("rft-lru", "lru", HITS, Some(31.87)),
    ("rft-lru", "lru", BYTES, Some(32.34)),
    ("rft-gdsf", "gdsf", HITS, Some(20.90)),
    ("rft-gdsf", "gdsf", BYTES, Some(115.56)),
    ("icwcs", "lru", HITS, Some(14.8)),
    ("icwcs", "lru", BYTES, Some(2.57)),
    ("icwcs", "lru", LATENCY, Some(8.3)),
    ("icwcs", "lfu", HITS, Some(17.9)),
    ("icwcs", "lfu", BYTES, Some(26.25)),
    ("icwcs", "lfu", LATENCY, Some(18.9)),
    ("nb-awrp-da", "awrp", HITS, None),
    ("nb-awrp-da", "awrp", BYTES, None),
    ("spy", "lru", LATENCY, None),
    ("logistic-reaccess", "lru", HITS, None),
    ("nnpcr", "lru", HITS, None),
    ("fuzzy", "lru", HITS, None),
    ("acash", "lru", HITS, None),
    ("acme", "lru", HITS, None),
    ("svm+da", "lfuda", HITS, None),
    ("svm+da", "lfuda", BYTES, None),
    ("tan+lru", "lru", HITS, None),
    ("tan+lru", "lru", BYTES, None),
    ("tan+gdsf", "gdsf", HITS, None),
    ("tan+gdsf", "gdsf", BYTES, None),
    ("object-features+lru", "lru", HITS, None),
    ("object-features+lru", "lru", BYTES, None),
];

#[derive(Parser)]
struct Args {
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<String>,

    /// The default spans the sizes at which the random forest paper reports its best gains
    #[arg(long, default_value = "1MB,4MB,16MB,64MB,256MB")]
    capacity: String,

    /// Cargo adds this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    // `cargo test --all-targets` and a bare `cargo bench` come here with no log.
    if std::env::args().skip(1).all(|argument| argument == "--bench") {
        eprintln!("To measure the papers' claims, run: make papers LOG=access.log");
        return Ok(());
    }
    let args = Args::parse();
    policy_table(&args)?;
    println!();
    classifier_table(&args)?;
    println!();
    marks_table(&args)
}

fn inkling(arguments: &[&str], logs: &[String]) -> Result<Vec<Value>> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_inkling"));
    command.args(arguments).args(["--json", "--config", "/dev/null"]).args(logs);
    let output = command.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "`inkling {}` failed", arguments.join(" "));
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// One field of every row that has this name under `key`.
fn figures(rows: &[Value], key: &str, name: &str, field: &str) -> Vec<f64> {
    rows.iter().filter(|row| row[key] == name).filter_map(|row| row[field].as_f64()).collect()
}

fn policy_table(args: &Args) -> Result<()> {
    let policies = CLAIMS.map(|claim| format!("{},{}", claim.0, claim.1)).join(",");
    let rows =
        inkling(&["simulate", "--store", "ideal", "--capacity", &args.capacity, "--policy", &policies], &args.logs)?;
    println!("| Policy | Over | In | Claimed, at best | Measured, at best | At worst | The claim |");
    println!("|---|---|---|--:|--:|--:|---|");
    for (policy, rival, (measure, field), claimed) in CLAIMS {
        let pairs = figures(&rows, "policy", policy, field).into_iter().zip(figures(&rows, "policy", rival, field));
        let mut gains: Vec<f64> =
            pairs.filter(|pair| pair.1 > 0.0).map(|(own, other)| (own / other - 1.0) * 100.0).collect();
        gains.sort_by(f64::total_cmp);
        let measured = match (gains.first(), gains.last()) {
            (Some(&worst), Some(&best)) => format!("{best:+.1}% | {worst:+.1}% | {}", verdict(claimed, worst, best)),
            _ => " |  | cannot be measured on this log".into(),
        };
        let claimed = claimed.map_or("a gain".into(), |claimed| format!("{claimed:+.1}%"));
        println!("| `{policy}` | `{rival}` | {measure} | {claimed} | {measured} |");
    }
    Ok(())
}

fn verdict(claimed: Option<f64>, worst: f64, best: f64) -> &'static str {
    match claimed {
        _ if best <= 0.0 => "fails: no gain",
        Some(claimed) if best < claimed => "fails: a smaller gain",
        _ if worst < 0.0 => "holds, but it loses at some sizes",
        _ => "holds",
    }
}

fn classifier_table(args: &Args) -> Result<()> {
    let compare = |flags: &[&str]| inkling(&[&["model", "compare"], flags].concat(), &args.logs);
    // The papers split at random, so their claims are tried that way.
    let honest = compare(&["--split", "random", "--model", "random-forest,anfis,neural-bp,neural-pso"])?;
    let spy = compare(&["--split", "random", "--label", "spy", "--model", "neural-bp,neural-pso"])?;
    let figure = |rows: &[Value], model: &str, field: &str| {
        figures(rows, "model", model, field).pop().with_context(|| format!("no {field} for {model}"))
    };
    let forest = |field| figure(&honest, "random-forest", field);
    let anfis = |field| figure(&honest, "anfis", field);
    let swarm = figure(&spy, "neural-pso", "ccr")?;
    println!("| Claim | Claimed | Measured | The claim |\n|---|--:|--:|---|");
    for (claim, claimed, measured) in [
        ("The random forest's CCR", 0.941, forest("ccr")?),
        ("Its lead over ANFIS in CCR", 0.941 - 0.750, forest("ccr")? - anfis("ccr")?),
        ("Its lead over ANFIS in TPR", 0.894 - 0.605, forest("tpr")? - anfis("tpr")?),
        ("SPY's CCR on its own label", 0.986, swarm),
        ("The same, taken as a forecast of requests", 0.986, figure(&honest, "neural-pso", "ccr")?),
        (
            "The swarm is no worse than back-propagation in CCR, on SPY's label",
            0.0,
            swarm - figure(&spy, "neural-bp", "ccr")?,
        ),
    ] {
        println!(
            "| {claim} | {claimed:.3} | {measured:.3} | {} |",
            if measured >= claimed { "holds" } else { "fails" }
        );
    }
    Ok(())
}

/// Every classifier, tested on later requests than it learned from.
fn marks_table(args: &Args) -> Result<()> {
    println!("| Classifier | CCR | TPR | TNR | Precision | AUC |\n|---|--:|--:|--:|--:|--:|");
    for row in inkling(&["model", "compare"], &args.logs)? {
        let figure = |field: &str| row[field].as_f64().with_context(|| format!("no {field} in {row}"));
        let [right, wrong] = [figure("true_positives")?, figure("false_positives")?];
        let precision =
            if right + wrong > 0.0 { format!("{:.3}", right / (right + wrong)) } else { "no positives".into() };
        let [ccr, tpr, tnr, auc] = [figure("ccr")?, figure("tpr")?, figure("tnr")?, figure("auc")?];
        let model = row["model"].as_str().unwrap_or_default();
        println!("| `{model}` | {ccr:.3} | {tpr:.3} | {tnr:.3} | {precision} | {auc:.3} |");
    }
    Ok(())
}
