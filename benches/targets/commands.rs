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
    let import = bare_import(inputs)?;
    let [ours, bare, later, goaccess] = medians(3, |turn| match turn {
        0 => Ok(inputs.ingest(1)?.seconds),
        1 => import(),
        2 => time_later_ingest(inputs),
        _ => time_goaccess(inputs, &inputs.log(1)?),
    })?;
    scores.speedup("`ingest`, against GoAccess", ours, goaccess, AtLeast(10.0));
    scores.speedup("`ingest`, against a bare `.import`", ours, bare, AtLeast(2.0));
    scores.speedup("A later `ingest` of as many lines, against GoAccess", later, goaccess, Target::None);
    let size = fs::metadata(inputs.path("1.db"))?.len() as f64;
    scores.alone("Database, for each request", Bytes(size / inputs.lines as f64), None);
    Ok(())
}

fn time_later_ingest(inputs: &Inputs) -> Result<f64> {
    let (db, [earlier, later]) = (inputs.fresh("halves.db"), inputs.halves()?);
    inkling(&["ingest", "--db", &db, &earlier])?;
    Ok(inkling(&["ingest", "--db", &db, &later])?.seconds)
}

/// The shell cannot split at runs of spaces, so they are squeezed beforehand, off the clock.
fn bare_import(inputs: &Inputs) -> Result<impl Fn() -> Result<f64>> {
    let squeezed = inputs.path("squeezed.log");
    let (from, to) = (File::open(inputs.log(1)?)?, File::create(&squeezed)?);
    ensure!(Command::new("tr").args(["-s", " "]).stdin(from).stdout(to).status()?.success(), "tr failed");
    Ok(move || {
        let mut shell = Command::new("sqlite3");
        shell.args(["-init", "/dev/null", &inputs.fresh("bare.db")]);
        shell.arg("CREATE TABLE log (time, elapsed, client, result, bytes, method, url, user, peer, type)");
        shell.args([".separator ' '", &format!(".import '{squeezed}' log"), "SELECT max(rowid) FROM log"]);
        let run = measure::run(&mut shell)?;
        ensure!(run.output.trim() == inputs.lines.to_string(), "sqlite3 imported {} lines", run.output);
        Ok(run.seconds)
    })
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
    let [learned, lru] = medians(3, |turn| time_simulate(inputs, 1, ["learned", "lru"][turn]))?;
    scores.ratio("`simulate`: time of `learned`, against `lru`", Seconds(learned), Seconds(lru), AtMost(6.0));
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
    tenfold(scores, "simulate", |times| time_simulate(inputs, times, "learned"))?;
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
fn time_simulate(inputs: &Inputs, times: u64, policy: &str) -> Result<f64> {
    let capacity = (inputs.lines * times * 1000).to_string();
    Ok(inkling(&["simulate", &inputs.log(times)?, "--capacity", &capacity, "--policy", policy])?.seconds)
}
