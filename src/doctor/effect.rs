//! Whether steering has the effect that the daemon believes it has.

use super::{Finding, NO_DAEMON, Patient, ok, skipped, warning};
use crate::config::Mode;
use crate::daemon::Status;
use crate::policy::Objective;
use crate::text::{count, percent, ratio, size};

/// Fewer than these say too little.
const MIN_PURGES: u64 = 50;
const MIN_REQUESTS: u64 = 1000;
/// How far the shadow may be from Squid: in size as a share of the capacity, and in hits as one of the requests.
const MAX_SIZE_GAP: f64 = 0.2;
const MAX_HIT_GAP: f64 = 0.05;

const STAY_SAFE: &str = "if that does not explain it, set `mode = \"observe\"` and report it";

/// How often the cache could have been filled with what Squid has fetched since the daemon started.
fn fillings(status: &Status) -> f64 {
    ratio(status.counters.log.bytes.saturating_sub(status.counters.log.hit_bytes), status.capacity_bytes.unwrap_or(0))
}

pub fn purges_found(patient: &Patient) -> Finding {
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let purges = status.counters.purges;
    let detail = format!("{} of {} purges found nothing", count(purges.absent), count(purges.sent));
    let causes = "look for `cache deny` rules, a full disk, or a helper that changes Squid's keys";
    match purges.sent {
        ..MIN_PURGES => skipped("too few purges so far"),
        sent if purges.absent > sent / 2 => warning(detail, format!("{causes}; {STAY_SAFE}")),
        _ => ok(detail),
    }
}

pub fn shadow(patient: &Patient) -> Finding {
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let fix = format!("check that the daemon's `squid_conf` and `log` are this Squid's, and restart it; {STAY_SAFE}");
    // Until then, Squid may hold and serve what it stored before the daemon came.
    let has_turned_over = fillings(status) >= 2.0;
    let (checks, saved) = (status.counters.shadow, status.gain.saved);
    let (requests, gap) = if status.mode == Mode::Observe {
        (if saved.steered || !has_turned_over { 0 } else { saved.requests }, saved.hit_ratio.abs())
    } else {
        let surprises = checks.unexpected_misses + if has_turned_over { checks.unexpected_hits } else { 0 };
        (checks.checked, ratio(surprises, checks.checked))
    };
    if let Some((used, capacity)) = status.squid_used_bytes.zip(status.capacity_bytes)
        && status.mode != Mode::Observe
        && (status.held_bytes > used || has_turned_over)
        && ratio(used.abs_diff(status.held_bytes), capacity) > MAX_SIZE_GAP
    {
        return warning(format!("Squid holds {}, but its shadow {}", size(used), size(status.held_bytes)), fix);
    }
    let detail = format!("Squid and its shadow differ in {} of {} requests", percent(gap), count(requests));
    match requests {
        ..MIN_REQUESTS => skipped("too few requests to compare Squid with its shadow"),
        _ if gap > MAX_HIT_GAP => warning(detail, fix),
        _ => ok(detail),
    }
}

pub fn steering(patient: &Patient) -> Finding {
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let is_ready = status.model.is_some() || patient.config.policy.model().is_none();
    match status.mode {
        _ if status.configured_mode != Mode::Steer => skipped("`mode` is not steer"),
        _ if !status.squid_is_full => skipped("the cache is not full, so there is nothing to decide"),
        Mode::Steer if status.falls_back => warning(
            "the cache is full, and the guard has left it to Squid's own policy for now",
            "none is needed, since it tries again by itself; `inkling report` shows whether steering suits this traffic",
        ),
        Mode::Steer if status.counters.purges.sent == 0 && is_ready && fillings(status) >= 1.0 => warning(
            "the cache is full and has been filled again, but nothing was purged",
            "check that `always_keep` does not name everything, and that the daemon's `log` is Inkling's own",
        ),
        Mode::Steer => ok("the cache is full, and is steered"),
        _ => warning("the cache is full, but nothing is purged", "remove the cause that the check `daemon` names"),
    }
}

pub fn gain(patient: &Patient) -> Finding {
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let saved = status.gain.saved;
    let loses = |gain: f64, error: f64| gain < -error;
    let loses =
        [loses(saved.hit_ratio, saved.error.hit_ratio), loses(saved.byte_hit_ratio, saved.error.byte_hit_ratio)];
    // An objective may give up the one for the other.
    let is_loss = match status.objective {
        Objective::Hits | Objective::Latency => loses[0],
        Objective::Bytes => loses[1],
        Objective::Balanced => loses[0] || loses[1],
    };
    match saved.requests {
        _ if !saved.steered => skipped("Inkling has only observed"),
        ..MIN_REQUESTS => skipped("too few requests so far"),
        _ if is_loss => warning(format!("a loss: {saved}"), format!("see what `never_store` costs; {STAY_SAFE}")),
        _ => ok(format!("saved {saved}")),
    }
}
