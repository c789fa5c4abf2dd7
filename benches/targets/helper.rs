//! The helper and the daemon, asked as Squid asks them.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use inkling::internals::lab::{Daemon, Workload};

use crate::inputs::Inputs;
use crate::load::Traffic;
use crate::measure::{self, INKLING, percentile};
use crate::proxy;
use crate::score::Figure::{Megabytes, Milliseconds, PerSecond, Percent};
use crate::score::Scores;
use crate::score::Target::{self, AtLeast};

/// Half of the `concurrency` that Squid is given, so that two of these can be under way.
const BURST: usize = 250;
const LINES_PER_SECOND: usize = 10_000;
/// Enough to fill the cache several times.
const WARM_UP_LINES: u64 = 30_000;

pub fn answer_without_thinking() -> io::Result<()> {
    let (mut input, mut out) = (BufReader::new(io::stdin()), io::stdout().lock());
    let (mut line, mut answers) = (String::new(), String::new());
    while input.read_line(&mut line)? > 0 {
        answers.extend([line.split(' ').next().unwrap_or_default(), " OK\n"]);
        line.clear();
        if input.buffer().is_empty() {
            out.write_all(std::mem::take(&mut answers).as_bytes())?;
        }
    }
    Ok(())
}

pub fn pipelined(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let squid = proxy::stock_rate(Traffic::Hits)?;
    let (mut daemon, mut helper) = start(inputs, "")?;
    let questions = questions(inputs)?;
    let bursts: Vec<String> = questions.chunks_exact(BURST).map(<[_]>::concat).collect();
    let started = Instant::now();
    for (nth, burst) in bursts.iter().enumerate() {
        helper.input.write_all(burst.as_bytes())?;
        helper.read_answers(if nth == 0 { 0 } else { BURST })?;
    }
    helper.read_answers(BURST)?;
    let rate = (bursts.len() * BURST) as f64 / started.elapsed().as_secs_f64();
    ensure_answered(&mut daemon, bursts.len() * BURST)?;
    scores.ratio("One helper, pipelined, against one Squid worker", PerSecond(rate), PerSecond(squid), AtLeast(20.0));
    let memory = measure::peak_megabytes(helper.process.id())?;
    scores.alone("Helper's memory", Megabytes(memory), Some(Megabytes(8.0)));
    Ok(())
}

pub fn latency(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let seconds = (12.0 * inputs.scale()).max(3.0) as usize;
    let (mut daemon, helper) = start(inputs, "retrain_every = 30000")?;
    let mut helpers = [helper, Helper::start(Command::new(std::env::current_exe()?).arg("--thoughtless-helper"))?];
    let (questions, mut text) = (questions(inputs)?, Vec::new());
    Workload { seed: 2, ..Workload::new((seconds * LINES_PER_SECOND) as u64) }.write(&mut text)?;

    let mut times = [Vec::new(), Vec::new()];
    let before = measure::stolen_and_all_ticks()?;
    thread::scope(|scope| {
        let logging = scope.spawn(|| write_log(inputs, &text));
        let swapping = scope.spawn(|| swap_models_and_lock(inputs, seconds));
        for question in questions.iter().cycle().take_while(|_| !logging.is_finished()) {
            for (helper, times) in helpers.iter_mut().zip(&mut times) {
                sleep(Duration::from_micros(400));
                let started = Instant::now();
                helper.input.write_all(question.as_bytes())?;
                helper.read_answers(1)?;
                times.push(started.elapsed().as_secs_f64() * 1000.0);
            }
        }
        [logging, swapping].into_iter().try_for_each(|thread| thread.join().ok().context("a thread failed")?)
    })?;
    let after = measure::stolen_and_all_ticks()?;
    ensure_answered(&mut daemon, times[0].len())?;
    daemon.catch_up(WARM_UP_LINES + (seconds * LINES_PER_SECOND) as u64)?;

    let mut at = |share| times.each_mut().map(|times| Milliseconds(percentile(times, share)));
    scores.alone("Round trip under load, 99th percentile", at(0.99)[0], Some(Milliseconds(0.5)));
    for (name, share) in [("median", 0.5), ("99th percentile", 0.99), ("longest", 1.0)] {
        let [ours, peer] = at(share);
        scores.ratio(&format!("The {name}, against a thoughtless helper"), ours, peer, Target::None);
    }
    let stolen = (after[0] - before[0]) / (after[1] - before[1]);
    scores.alone("Time that the machine's host took away meanwhile", Percent(100.0 * stolen), None);
    Ok(())
}

struct Helper {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Helper {
    /// It ends when its input closes.
    fn start(command: &mut Command) -> Result<Self> {
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (input, output) = process.stdin.take().zip(process.stdout.take()).context("the helper has no pipes")?;
        let mut helper = Self { process, input, output: BufReader::new(output) };
        helper.input.write_all(b"0 http://bench.example/ -\n")?;
        helper.read_answers(1)?;
        Ok(helper)
    }

    fn read_answers(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            ensure!(self.output.skip_until(b'\n')? > 0, "the helper has ended");
        }
        Ok(())
    }
}

/// A daemon that has a model and a full cache, and so must think, with a helper that waits for it.
fn start(inputs: &Inputs, settings: &str) -> Result<(Daemon, Helper)> {
    let (db, log) = (inputs.fresh("live.db"), inputs.path("live.log"));
    fs::copy(inputs.trained()?, &db)?;
    let mut warm_up = Vec::new();
    Workload { seed: 3, ..Workload::new(WARM_UP_LINES) }.write(&mut warm_up)?;
    fs::write(&log, redated(&String::from_utf8_lossy(&warm_up)))?;
    let mut daemon = inputs.daemon(&db, &log, settings)?;
    daemon.catch_up(WARM_UP_LINES)?;
    let mut helper = Command::new(INKLING);
    helper.args(["helper", "--config", "/dev/null", "--deadline-ms", "10000", "--socket"]).arg(inputs.socket());
    Ok((daemon, Helper::start(&mut helper)?))
}

/// One for each request in the smaller log.
fn questions(inputs: &Inputs) -> Result<Vec<String>> {
    let log = fs::read_to_string(inputs.log(1)?)?;
    let urls = log.lines().filter_map(|line| line.split_ascii_whitespace().nth(6));
    Ok(urls.enumerate().map(|(channel, url)| format!("{channel} {url} -\n")).collect())
}

/// The helper's own "store as usual" would be fast, and no measure of anything.
fn ensure_answered(daemon: &mut Daemon, questions: usize) -> Result<()> {
    let verdicts = daemon.status()?["verdicts"].clone();
    ensure!(
        verdicts["asked"].as_u64() >= Some(questions as u64),
        "the daemon did not answer all {questions} questions: {verdicts}"
    );
    Ok(())
}

/// The same lines, dated now.
fn redated(lines: &str) -> String {
    let now = chrono::Utc::now().format("%s%.3f").to_string();
    lines.lines().flat_map(|line| [&now, " ", line.split_once(' ').unwrap_or_default().1, "\n"]).collect()
}

fn write_log(inputs: &Inputs, text: &[u8]) -> Result<()> {
    let mut log = File::options().append(true).open(inputs.path("live.log"))?;
    let (text, started) = (String::from_utf8_lossy(text), Instant::now());
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    for (ms, lines) in lines.chunks(LINES_PER_SECOND / 1000).enumerate() {
        sleep(Duration::from_millis(ms as u64).saturating_sub(started.elapsed()));
        log.write_all(redated(&lines.concat()).as_bytes())?;
    }
    Ok(())
}

/// Activates another model every second. Once, it holds the database's write lock for that second.
fn swap_models_and_lock(inputs: &Inputs, seconds: usize) -> Result<()> {
    let db = inputs.path("live.db");
    for second in 0..seconds - 1 {
        let mut activate = Command::new(INKLING);
        activate.args(["model", "activate", ["1", "2"][second % 2], "--config", "/dev/null", "--db", &db]);
        ensure!(activate.output()?.status.success(), "cannot activate a model");
        let admin = rusqlite::Connection::open(&db)?;
        admin.execute_batch(if second == 1 { "BEGIN IMMEDIATE" } else { "" })?;
        sleep(Duration::from_secs(1));
    }
    Ok(())
}
