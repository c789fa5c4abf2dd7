//! The commands that read a log to its end.

use std::fs::{self, File};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::inputs::Inputs;
use crate::measure::{self, inkling, medians};
use crate::score::Figure::{Bytes, Megabytes, Points, Seconds};
use crate::score::Scores;
use crate::score::Target::{self, AtLeast, AtMost};

pub fn ingest(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    ingest_one(inputs, scores, "the generated log", &inputs.halves()?, 3.0)?;
    inputs.ingest(1)?;
    let size = fs::metadata(inputs.path("1.db"))?.len() as f64;
    scores.alone("Database, for each request", Bytes(size / inputs.lines as f64), None);
    match &inputs.real_log {
        Some(log) => ingest_one(inputs, scores, "the real log", &[inputs.a_year_before(log)?, log.clone()], 6.0),
        None => Ok(()),
    }
}

/// Into a new database, and into one that has the `earlier` log.
fn ingest_one(
    inputs: &Inputs,
    scores: &mut Scores,
    what: &str,
    [earlier, log]: &[String; 2],
    least: f64,
) -> Result<()> {
    let after = |before: Option<&String>| {
        let db = inputs.fresh("ingest.db");
        before.map(|before| inkling(&["ingest", "--db", &db, before])).transpose()?;
        let run = inkling(&["ingest", "--json", "--db", &db, log])?;
        let summary: Value = serde_json::from_str(&run.output)?;
        ensure!(summary["requests"] == summary["lines"], "ingest lost lines: {summary}");
        Ok(run.seconds)
    };
    let [first, later, goaccess] = medians(3, |turn| match turn {
        0 => after(None),
        1 => after(Some(earlier)),
        _ => time_goaccess(inputs, log),
    })?;
    scores.speedup(&format!("`ingest` of {what}, against GoAccess"), first, goaccess, AtLeast(least));
    scores.speedup("The same into a database that has as many requests", later, goaccess, AtLeast(least));
    Ok(())
}

pub fn report(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let [ours, goaccess] =
        medians(3, |turn| if turn == 0 { time_report(inputs, 1) } else { time_goaccess(inputs, &inputs.log(1)?) })?;
    scores.speedup("`report`, against GoAccess", ours, goaccess, AtLeast(4.0));
    let calamaris = measure::run(Command::new("calamaris").arg("-a").stdin(File::open(inputs.log(1)?)?))?;
    scores.speedup("`report`, against `calamaris -a`", ours, calamaris.seconds, Target::None);
    Ok(())
}

/// The report's curves beside the exact simulation.
pub fn curves(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let (log, mut report) = (inputs.real_log.clone().map_or_else(|| inputs.log(1), Ok)?, Value::Null);
    let [ours, goaccess] = medians(3, |turn| match turn {
        0 => {
            let run = inkling(&["report", "--json", &log])?;
            report = serde_json::from_str(&run.output)?;
            Ok(run.seconds)
        }
        _ => time_goaccess(inputs, &log),
    })?;
    scores.speedup("`report` on the log for the curves, against GoAccess", ours, goaccess, AtLeast(3.0));
    let points = report["what_if"]["points"].as_array().context("the report has no curves")?;
    let capacities: Vec<String> = points.iter().map(|point| point["capacity_bytes"].to_string()).collect();
    let exact = inkling(&[
        "simulate",
        "--json",
        &log,
        "--policy",
        "lru,gdsf,lfuda,learned",
        "--capacity",
        &capacities.join(","),
    ])?;
    let (exact, reported) = (
        serde_json::from_str::<Vec<Value>>(&exact.output)?,
        points.iter().flat_map(|point| point["policies"].as_array()).flatten(),
    );
    let distance = |(one, other): (&Value, &Value)| {
        ["hit_ratio", "byte_hit_ratio"].map(|ratio| Some((one[ratio].as_f64()? - other[ratio].as_f64()?).abs()))
    };
    let distances: Option<Vec<f64>> = reported.zip(&exact).flat_map(distance).collect();
    let furthest = distances.context("a ratio is missing")?.into_iter().fold(0.0, f64::max);
    scores.alone(
        "The furthest point of the curves from `simulate`",
        Points(furthest),
        inputs.real_log.as_ref().map(|_| Points(0.01)),
    );
    Ok(())
}

pub fn simulate(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let log = inputs.real_log.clone().map_or_else(|| inputs.log(1), Ok)?;
    // Without a capacity it tries 1%, 5% and 20% of the unique bytes.
    let runs: Value = serde_json::from_str(&inkling(&["simulate", "--json", &log, "--policy", "lru"])?.output)?;
    let capacity = runs[1]["capacity_bytes"].to_string();
    let [learned, lru] = medians(5, |turn| {
        Ok(inkling(&["simulate", &log, "--capacity", &capacity, "--policy", ["learned", "lru"][turn]])?.cpu_seconds)
    })?;
    let target = if inputs.real_log.is_some() { AtMost(2.5) } else { Target::None };
    scores.ratio("`simulate`: CPU of `learned`, against `lru`", Seconds(learned), Seconds(lru), target);
    Ok(())
}

pub fn scaling(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let mut train_megabytes = 0.0;
    let mut train = |times| {
        let run = inkling(&["train", "--db", &inputs.path(&format!("{times}.db"))])?;
        train_megabytes = run.peak_megabytes;
        Ok(run.seconds)
    };
    tenfold(scores, "ingest", |times| Ok(inputs.ingest(times)?.seconds))?;
    tenfold(scores, "train", &mut train)?;
    scores.alone("`train` on ten times the input: memory", Megabytes(train_megabytes), Some(Megabytes(1024.0)));
    inputs.fresh("10.db");
    tenfold(scores, "simulate", |times| time_simulate(inputs, times))?;
    tenfold(scores, "report", |times| time_report(inputs, times))
}

fn tenfold(scores: &mut Scores, command: &str, mut time: impl FnMut(u64) -> Result<f64>) -> Result<()> {
    let [once, tenfold] = medians(3, |turn| time([1, 10][turn]))?;
    let what = format!("`{command}`: time for ten times the input, against once");
    scores.ratio(&what, Seconds(tenfold), Seconds(once), AtMost(12.0));
    Ok(())
}

fn time_goaccess(inputs: &Inputs, log: &str) -> Result<f64> {
    let mut goaccess = Command::new("goaccess");
    goaccess.args([log, "--no-global-config", "--log-format=%x.%^ %~%L %h %C/%s %b %m %U %^"]);
    goaccess.args(["--date-format=%s", "--time-format=%s", "-o", &inputs.path("goaccess.json")]);
    Ok(measure::run(goaccess.stdin(Stdio::null()))?.seconds)
}

fn time_report(inputs: &Inputs, times: u64) -> Result<f64> {
    Ok(inkling(&["report", &inputs.log(times)?])?.seconds)
}

/// The cache takes about a twentieth of the log's unique bytes.
fn time_simulate(inputs: &Inputs, times: u64) -> Result<f64> {
    let capacity = (inputs.lines * times * 1000).to_string();
    Ok(inkling(&["simulate", &inputs.log(times)?, "--capacity", &capacity, "--policy", "learned"])?.seconds)
}
