//! The daemon at the size of a large production cache.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use inkling::internals::lab::Daemon;
use inkling::internals::squid::wire::Client;
use serde_json::Value;

use crate::inputs::{Inputs, Requests};
use crate::measure::{inkling, peak_megabytes};
use crate::score::Figure::{Count, Megabytes, Milliseconds, Points, Seconds};
use crate::score::Scores;

const CAP_MEGABYTES: f64 = 4096.0;
const OBJECTS_FOR_EACH_LINE: u64 = 20;
/// What each object of the generated log takes on disk.
const SPACE: u64 = 12 << 10;
const RULES: u64 = 100_000;
const TIMEOUT: Duration = Duration::from_secs(3600);

pub fn objects(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let wanted = inputs.lines * OBJECTS_FOR_EACH_LINE;
    // Steering fills 89% of it.
    let (capacity, log) = (wanted * SPACE * 100 / 88, inputs.path("objects.log"));
    let (db, urls) = (inputs.fresh("objects.db"), wanted * 11 / 10);
    let lines = Requests::write(File::create(&log)?, 0..urls, true)?;
    let port = stand_in_for_squid(capacity)?;
    let usual =
        format!("mode = 'steer'\ncontrol_port = '{port}'\nmax_memory = '{CAP_MEGABYTES}MB'\npurge_rate = 1000000\n");
    let mut daemon = inputs.daemon(&db, &log, &usual)?;
    let status = wait(&mut daemon, |status| status["log"]["requests"] == lines && status["purges"]["pending"] == 0)?;
    let held = status["held_objects"].as_u64().unwrap_or(0);
    ensure!(held >= wanted && status["mode"] == "steer", "the daemon does not steer {wanted} objects: {status}");
    scores.alone("Objects held and steered", Count(held), None);

    let mut sent = (urls, lines);
    let mut go_on = |daemon: &mut Daemon| -> Result<u64> {
        let purged = |status: &Value| status["purges"]["removed"].as_u64().unwrap_or(0);
        let (before, end) = (purged(&daemon.status()?), sent.0 + inputs.lines / 5);
        sent = (end, sent.1 + Requests::write(File::options().append(true).open(&log)?, sent.0..end, true)?);
        Ok(purged(&wait(daemon, |status| status["log"]["requests"] == sent.1 && status["purges"]["pending"] == 0)?)
            - before)
    };
    let rule = |n: u64| [format!("'host{n}.invalid',"), format!("'*/build-{n}/*.zip',")][n as usize % 2].clone();
    let rules = format!("objective = 'bytes'\nnever_store = [{}]", (0..RULES).map(rule).collect::<String>());
    let mut purged = 0;
    for (what, settings) in
        [("a reload", ""), ("a rebuild", "objective = 'bytes'"), ("a reload with 100,000 rules", &rules)]
    {
        let (reloads, started) = (daemon.output().matches("reloaded").count(), Instant::now());
        inputs.configure(&db, &log, &format!("{usual}{settings}"))?;
        let (slowest, seconds) = while_asking(inputs, || {
            daemon.reload()?;
            while daemon.output().matches("reloaded").count() == reloads && started.elapsed() < TIMEOUT {
                sleep(Duration::from_millis(20));
            }
            wait(&mut daemon, |status| status["loading"] == false)?;
            let seconds = started.elapsed().as_secs_f64();
            purged = go_on(&mut daemon)?;
            Ok(seconds)
        })?;
        scores.alone(
            &format!("Slowest answer during and after {what}"),
            Milliseconds(slowest),
            Some(Milliseconds(50.0)),
        );
        scores.alone("The time that it took", Seconds(seconds), None);
    }
    ensure!(purged > 0, "the daemon has stopped purging: {}", daemon.status()?);
    scores.alone("Purges after the last of these", Count(purged), None);
    let peak = Megabytes(peak_megabytes(daemon.id())?);
    scores.alone("Daemon's memory over all this, against its cap", peak, Some(Megabytes(CAP_MEGABYTES)));
    drop(daemon);
    inputs.fresh("objects.db");
    Ok(fs::remove_file(log)?)
}

fn wait(daemon: &mut Daemon, condition: impl Fn(&Value) -> bool) -> Result<Value> {
    let started = Instant::now();
    loop {
        let status = daemon.status()?;
        if condition(&status) {
            return Ok(status);
        }
        ensure!(started.elapsed() < TIMEOUT, "gave up waiting for the daemon: {status}");
        sleep(Duration::from_millis(100));
    }
}

/// Asks the daemon a question each millisecond during `work`. Returns the slowest answer's milliseconds too.
fn while_asking<T>(inputs: &Inputs, work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let (mut client, is_done) = (Client::connect(&inputs.socket())?, AtomicBool::new(false));
    thread::scope(|scope| {
        let asking = scope.spawn(|| -> Result<Duration> {
            (0..).take_while(|_| !is_done.load(Relaxed)).try_fold(Duration::ZERO, |slowest, number: u64| {
                sleep(Duration::from_millis(1));
                let (url, asked) = (Requests::url(number * 7919), Instant::now());
                client.limit(&url)?;
                Ok(slowest.max(asked.elapsed()))
            })
        });
        let result = work();
        is_done.store(true, Relaxed);
        Ok((asking.join().ok().context("the asking thread failed")??.as_secs_f64() * 1000.0, result?))
    })
}

/// A control port that reports a full store and takes every purge. A real Squid would need a disk of that size.
fn stand_in_for_squid(capacity: u64) -> Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (address, kilobytes) = (listener.local_addr()?, capacity >> 10);
    let serve = move |mut stream: TcpStream| -> io::Result<()> {
        stream.set_nodelay(true)?;
        let page = format!(
            "Store Directory Statistics:\nStore Directory #0 (aufs): /cache\nFS Block Size 4096 Bytes\n\
             Maximum Size: {kilobytes} KB\nCurrent Size: {} KB\n",
            kilobytes * 895 / 1000
        );
        let mut body = "";
        for line in BufReader::new(stream.try_clone()?).lines() {
            match line?.as_str() {
                "" => stream
                    .write_all(format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?,
                line if line.contains(" HTTP/1.") => body = if line.starts_with("GET") { &page } else { "" },
                _ => {}
            }
        }
        Ok(())
    };
    thread::spawn(move || listener.incoming().flatten().for_each(|stream| drop(thread::spawn(move || serve(stream)))));
    Ok(address)
}

/// The same requests with every size 1,024 times as large.
pub fn terabyte(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let (small, large) = (inputs.log(1)?, inputs.path("large.log"));
    let mut out = BufWriter::new(File::create(&large)?);
    for line in BufReader::new(File::open(&small)?).lines() {
        let mut fields: Vec<String> = line?.split_whitespace().map(String::from).collect();
        fields[4] = (fields[4].parse::<u64>()? << 10).to_string();
        writeln!(out, "{}", fields.join(" "))?;
    }
    out.flush()?;
    let gain = |log: &str, capacity: u64| -> Result<[f64; 2]> {
        let capacity = capacity.to_string();
        let run = inkling(&[
            "simulate",
            log,
            "--json",
            "--store",
            "ideal",
            "--policy",
            "lru,learned",
            "--capacity",
            &capacity,
        ])?;
        let rows = serde_json::from_str::<Value>(&run.output)?;
        let lead = |ratio: &str| Some(rows[1][ratio].as_f64()? - rows[0][ratio].as_f64()?);
        Ok([lead("hit_ratio").context("no hit ratio")?, lead("byte_hit_ratio").context("no byte hit ratio")?])
    };
    let capacity = ((1u64 << 30) as f64 * inputs.scale()) as u64;
    let (at_gigabyte, at_terabyte) = (gain(&small, capacity)?, gain(&large, capacity << 10)?);
    for (index, ratio) in ["hit ratio", "byte hit ratio"].into_iter().enumerate() {
        scores.alone(&format!("Gain in {ratio} at 1 GB"), Points(at_gigabyte[index]), None);
        let distance = (at_terabyte[index] - at_gigabyte[index]).abs();
        scores.alone("How far the gain at 1 TB is from that", Points(distance), Some(Points(0.01)));
    }
    Ok(())
}
