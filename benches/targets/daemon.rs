//! The daemon with millions of URLs.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use inkling::internals::squid::wire::Client;

use crate::inputs::Inputs;
use crate::measure::{MEGABYTE, peak_megabytes};
use crate::score::Figure::{Bytes, Megabytes, Milliseconds, Seconds};
use crate::score::Scores;
use crate::score::Target::AtMost;

const CAP_MEGABYTES: f64 = 512.0;

pub fn memory(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let peak_with = |db: &str| peak_megabytes(inputs.daemon(db, &inputs.path("absent.log"), "")?.id());
    let added = peak_with(&inputs.many_urls()?)? - peak_with(&inputs.fresh("empty.db"))?;
    let each = added * MEGABYTE / (inputs.lines * 5) as f64;
    scores.alone("Daemon's memory for each tracked URL", Bytes(each), Some(Bytes(200.0)));

    let cap = format!("max_memory = '{CAP_MEGABYTES}MB'");
    let mut daemon = inputs.daemon(&inputs.fresh("flooded.db"), &inputs.flood(10)?, &cap)?;
    daemon.catch_up(inputs.lines * 10)?;
    let what = format!("Daemon's memory after {} distinct URLs, against its cap", inputs.lines * 10);
    scores.alone(&what, Megabytes(peak_megabytes(daemon.id())?), Some(Megabytes(CAP_MEGABYTES)));
    Ok(())
}

pub fn restart(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let (db, ingest, socket) = (inputs.many_urls()?, inputs.ingest(5)?.seconds, inputs.socket());
    let started = Instant::now();
    let asking = thread::spawn(move || {
        let answer = || Client::connect(&socket)?.limit("http://bench.example/");
        while answer().is_err() && started.elapsed() < Duration::from_secs(60) {
            sleep(Duration::from_millis(1));
        }
        started.elapsed().as_secs_f64() * 1000.0
    });
    let _daemon = inputs.daemon(&db, &inputs.path("absent.log"), "")?;
    let loaded = started.elapsed().as_secs_f64();
    let answered = asking.join().ok().context("the asking thread failed")?;

    let urls = inputs.lines * 5;
    scores.alone(&format!("Restart with {urls} URLs: first answer"), Milliseconds(answered), Some(Milliseconds(100.0)));
    scores.ratio("Fully loaded, against `ingest` of as many lines", Seconds(loaded), Seconds(ingest), AtMost(1.0));
    Ok(())
}
