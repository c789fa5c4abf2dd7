//! The links from Squid's log to a model.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use chrono::{NaiveDateTime, Utc};
use indicatif::HumanDuration;

use super::remedy::RELOAD;
use super::{Finding, Patient, failed, ok, skipped, warning, worst};
use crate::log::{Options, Parser, Reader, Request, Summary};
use crate::squid::account::READ;
use crate::store::Store;
use crate::text::{count, size};

const MAX_SILENCE: Duration = Duration::from_secs(3600);
/// How far our log may trail another of Squid's.
const MAX_TRAIL: Duration = Duration::from_secs(300);
const MAX_LAG_BYTES: u64 = 64 << 20;
const SAMPLE_LINES: usize = 10_000;
const SAMPLE_BYTES: u64 = 1 << 20;
const MAX_MODEL_DAYS: i64 = 7;
/// Far more than a first model needs, even if few of them are cacheable.
const REQUESTS_FOR_A_MODEL: u64 = 200_000;

pub fn modified(path: &Path) -> Option<SystemTime> {
    fs::metadata(path).and_then(|found| found.modified()).ok()
}

pub fn log_readable(patient: &Patient) -> Finding {
    worst(patient.config.log.iter().map(|log| {
        let name = log.display();
        match File::open(log).and_then(|file| file.metadata()) {
            Err(error) if log.exists() => failed(format!("{name}: {error}"), "run this as root or as Squid's user"),
            Err(error) => failed(format!("{name}: {error}"), patient.remedy.setup_or(RELOAD)),
            Ok(found) => {
                patient.closed_to_squid(log, READ, "give it to Squid's user, with mode 640").unwrap_or_else(|| {
                    let folder_is_open =
                        |folder: &Path| fs::metadata(folder).map_or(true, |found| found.permissions().mode() & 1 != 0);
                    match found.permissions().mode() & READ != 0 && log.ancestors().skip(1).all(folder_is_open) {
                        true => warning(format!("every local user can read {name}"), format!("chmod o-rwx {name}")),
                        false => ok(name.to_string()),
                    }
                })
            }
        }
    }))
}

pub fn log_moving(patient: &Patient) -> Finding {
    let Some(written) = patient.config.log.iter().filter_map(|log| modified(log)).max() else {
        return skipped("there is no log");
    };
    let hit_log = patient.config.hit_log.as_deref();
    // Where Inkling's log gets only fetches, it rightly stands still while Squid serves hits.
    let rival = match hit_log {
        Some(log) => latest_fetch(log).map(|time| (log.to_path_buf(), time)),
        None => latest_write(patient),
    };
    if let Some((log, _)) = rival.filter(|(_, time)| *time > written + MAX_TRAIL) {
        let detail = format!("{}, though Squid has written {} since", last_written(written), log.display());
        return failed(detail, patient.remedy.setup_or(RELOAD));
    }
    if let Some(fault) = patient.conf().and_then(|conf| patient.config.hit_log_fault(conf)) {
        return failed(
            fault,
            patient.remedy.setup_or("have Squid keep a native log that the daemon can read")
                + ", and restart the daemon",
        );
    }
    let lag = patient.status.as_ref().map_or(0, |status| status.counters.log.lag_bytes);
    if lag > MAX_LAG_BYTES {
        return warning(
            format!("the daemon is {} behind", size(lag)),
            "wait if it has just started, or else see its log",
        );
    }
    let written = hit_log.and_then(modified).map_or(written, |hits| hits.max(written));
    match written.elapsed().unwrap_or_default() > MAX_SILENCE {
        true => warning(last_written(written), "check that Squid runs and that clients use it"),
        false => ok(last_written(written)),
    }
}

fn last_written(time: SystemTime) -> String {
    format!("last written {} ago", HumanDuration(time.elapsed().unwrap_or_default()))
}

fn latest_write(patient: &Patient) -> Option<(PathBuf, SystemTime)> {
    let logs = patient.conf()?.access_logs().into_iter().map(|log| log.path);
    // Rotation leaves an empty log that looks new.
    let busy = logs.filter(|log| fs::metadata(log).is_ok_and(|found| found.len() > 0));
    busy.filter_map(|log| modified(&log).map(|time| (log, time))).max_by_key(|(_, time)| *time)
}

/// When Squid last fetched something, going by the end of a native log.
fn latest_fetch(log: &Path) -> Option<SystemTime> {
    let (mut file, mut end) = (File::open(log).ok()?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata().ok()?.len().saturating_sub(SAMPLE_BYTES))).ok()?;
    file.take(SAMPLE_BYTES).read_to_end(&mut end).ok()?;
    let (mut parser, mut latest_ms) = (Parser::new(&Options::default(), log), None);
    for line in end.split(|&byte| byte == b'\n') {
        let mut note = |request: &Request<'_>| {
            latest_ms = latest_ms.max((!request.hints.unfetched).then_some(request.time_ms));
            Ok(())
        };
        parser.parse(line, &mut note).ok()?;
    }
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(latest_ms?.try_into().ok()?))
}

pub fn log_format(patient: &Patient) -> Finding {
    let sample = |log: &Path| -> Result<Summary> {
        let mut reader = Reader::open(&[log.into()], &patient.config.log_options()?)?;
        reader.poll(SAMPLE_LINES, |_| Ok(()))?;
        Ok(reader.summary().clone())
    };
    let fix = "set `logformat` to the log's format, or point `log` at Inkling's own";
    let readable = patient.config.followed_logs().filter(|log| File::open(log).is_ok());
    worst(readable.map(|log| match sample(log) {
        Err(error) => failed(format!("{error:#}"), fix),
        Ok(summary) if summary.requests + summary.malformed == 0 => skipped("the log is empty"),
        Ok(Summary { lines, malformed, .. }) if malformed * 10 > lines => {
            failed(format!("{} of the first {} lines are malformed", count(malformed), count(lines)), fix)
        }
        Ok(summary) => ok(format!("read {} requests", count(summary.requests))),
    }))
}

pub fn database(patient: &Patient) -> Finding {
    let db = &patient.config.db;
    if let Some(fault) = patient.status.as_ref().ok().and_then(|status| status.database.fault.as_ref()) {
        return failed(fault, "remove the cause, and the daemon resumes by itself");
    }
    match Store::open_read_only(db).and_then(|store| store.request_count()) {
        Ok(requests) => ok(format!("{} holds {} requests", db.display(), count(requests))),
        Err(error) if db.exists() => failed(format!("{error:#}"), "mend it, or move it away and restart the daemon"),
        Err(error) => failed(format!("{error:#}"), "start the daemon, which creates it"),
    }
}

pub fn model(patient: &Patient) -> Finding {
    let Some(kind) = patient.config.policy.model() else { return skipped("this policy needs no model") };
    let Ok(store) = Store::open_read_only(&patient.config.db) else { return skipped("there is no database") };
    let fix = "run `inkling train` as the database's owner, and check that cron does so each night";
    let judge = || -> Result<Finding> {
        let Some(active) = store.active_model(kind)? else {
            let requests = store.request_count()?;
            let detail = format!("none yet after {} requests, so Squid stores as usual", count(requests));
            return Ok(if requests < REQUESTS_FOR_A_MODEL { ok(detail) } else { warning(detail, fix) });
        };
        // An old model that newer ones have failed to beat is still a tested one.
        let saved = |text: &str| {
            NaiveDateTime::parse_and_remainder(&text.replace('T', " "), "%Y-%m-%d %H:%M:%S").map(|parsed| parsed.0)
        };
        let newest = store.models()?.iter().filter_map(|model| saved(&model.saved_at).ok()).max();
        let days = newest.map_or(0, |saved| (Utc::now().naive_utc() - saved).num_days());
        let detail = format!("version {} is active; the last training was {days} days ago", active.version);
        Ok(if days > MAX_MODEL_DAYS { warning(detail, fix) } else { ok(detail) })
    };
    judge().unwrap_or_else(|error| {
        failed(format!("{error:#}"), "run `inkling train`, or `inkling model activate` another")
    })
}
