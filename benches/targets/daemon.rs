//! The daemon with millions of URLs.

use std::fs::File;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use inkling::internals::squid::wire::Client;
use rustix::fs::{Advice, fadvise};

use crate::inputs::Inputs;
use crate::measure::{MEGABYTE, medians, peak_megabytes};
use crate::score::Figure::{Bytes, Megabytes, Milliseconds, Seconds};
use crate::score::Scores;
use crate::score::Target::{self, AtMost};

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
    let (db, mut slowest_answer) = (inputs.many_urls()?, 0.0);
    // In this order, each load from the disk leaves the file in memory for the next.
    let [from_disk, loaded, ingest] = medians(3, |turn| {
        match turn {
            0 => fadvise(File::open(&db)?, 0, None, Advice::DontNeed)?,
            1 => {}
            _ => return Ok(inputs.ingest(5)?.seconds),
        }
        let [answered, loaded] = time_start(inputs, &db)?;
        slowest_answer = answered.max(slowest_answer);
        Ok(loaded)
    })?;
    let what = format!("Restart with {} URLs: first answer, at the latest", inputs.lines * 5);
    scores.alone(&what, Milliseconds(slowest_answer * 1000.0), Some(Milliseconds(100.0)));
    scores.ratio("Fully loaded, against `ingest` of as many lines", Seconds(loaded), Seconds(ingest), AtMost(1.0));
    scores.ratio("The same, with the database on the disk only", Seconds(from_disk), Seconds(ingest), Target::None);
    Ok(())
}

/// The seconds to a daemon's first answer, and to the end of its loading.
fn time_start(inputs: &Inputs, db: &str) -> Result<[f64; 2]> {
    let socket = inputs.socket();
    let started = Instant::now();
    let asking = thread::spawn(move || {
        let answer = || Client::connect(&socket)?.limit("http://bench.example/");
        while answer().is_err() && started.elapsed() < Duration::from_secs(60) {
            sleep(Duration::from_millis(1));
        }
        started.elapsed().as_secs_f64()
    });
    let mut daemon = inputs.daemon(db, &inputs.path("absent.log"), "")?;
    let loaded = started.elapsed().as_secs_f64();
    let answered = asking.join().ok().context("the asking thread failed")?;
    let tracked = &daemon.status()?["tracked_urls"];
    ensure!(*tracked == inputs.lines * 5, "the daemon loaded {tracked} URLs");
    Ok([answered, loaded])
}
