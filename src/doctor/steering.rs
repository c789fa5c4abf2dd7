//! The links from the daemon back to Squid.

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use anyhow::Result;

use super::data::modified;
use super::remedy::RELOAD;
use super::{Finding, NO_DAEMON, Patient, failed, ok, skipped, warning, worst};
use crate::config::Mode;
use crate::squid::account::{RUN, WRITE};
use crate::squid::conf::Directive;
use crate::squid::{Control, Purge, PurgeOutcome, Purger};
use crate::text::{count, size};

const COPY_LINES: &str = "copy Inkling's lines anew from `inkling.conf`, as docs/squid.md describes";
/// Two requests for one object can cross, so a few stray verdicts mean nothing.
const MAX_DISOBEYED_SHARE: f64 = 0.1;

pub fn squid_conf(patient: &Patient) -> Finding {
    let fix = |by_hand: &str| patient.remedy.setup_or(by_hand);
    let conf = match &patient.conf {
        None => return skipped("the configuration names no `squid_conf`"),
        Some(Err(error)) => {
            return failed(format!("{error:#}"), "correct the file, or set `squid_conf` to the right one");
        }
        Some(Ok(conf)) => conf,
    };
    let Some(helper) = conf.inkling_helper().map(Directive::words) else {
        return failed("squid.conf does not include Inkling", fix(COPY_LINES));
    };
    let command: Vec<_> = helper.iter().skip_while(|word| !word.starts_with('/')).collect();
    if let Some(program) = command.first().map(Path::new) {
        if !program.is_file() {
            return failed(
                format!("the helper {} is missing, and Squid cannot start without it", program.display()),
                fix("install it there, or correct its path in squid.conf"),
            );
        }
        if let Some(finding) = patient.closed_to_squid(program, RUN, &fix("let Squid's user run it")) {
            return finding;
        }
    }
    let socket = command.iter().skip_while(|word| **word != "--socket").nth(1).map(Path::new);
    if let Some(socket) = socket.filter(|socket| *socket != patient.config.socket) {
        return failed(
            format!("the helper asks at {}, which is not the daemon's socket", socket.display()),
            fix("give both the same path"),
        );
    }
    for name in ["cache", "store_miss", "http_access"] {
        let mut earlier = conf.all(name).take_while(|rule| !rule.value.contains("inkling_"));
        if let Some(rule) = earlier.find(|rule| rule.value.starts_with("allow") && !rule.value.contains("manager")) {
            return warning(
                format!("`{name} {}` at {} comes before Inkling's rules", rule.value, rule.place()),
                fix("move Inkling's lines to the top of squid.conf"),
            );
        }
    }
    let mut paths = HashSet::new();
    match conf.access_logs().into_iter().find(|log| !log.filtered && !paths.insert(log.path.clone())) {
        Some(log) => warning(
            format!("each request is written to {} twice", log.path.display()),
            fix("remove one of its `access_log` lines"),
        ),
        None => ok("includes Inkling ahead of other rules"),
    }
}

/// Lines that an earlier release wrote, or that were written for another `squid.conf`, work less well than they could.
pub fn squid_lines(patient: &Patient) -> Finding {
    let Some((conf, helper)) = patient.conf().and_then(|conf| Some((conf, conf.inkling_helper()?))) else {
        return skipped("there are none to look at");
    };
    let is_guarded =
        |service: &String| conf.all("adaptation_access").any(|rule| rule.words() == [service, "deny", "inkling_port"]);
    let detail = match conf.adaptation_services().into_iter().find(|service| !is_guarded(service)) {
        _ if !helper.words().iter().any(|word| word == "--protocol") => {
            "they are an earlier release's, which work, but learn no URL with a query, know no rewriter or range, \
             and make Squid 6 and 7 warn in cache.log"
                .into()
        }
        Some(service) => {
            format!("the adaptation service {service} gets the control port's requests, and so its secret")
        }
        None if patient.config.aliases && conf.store_id_program().is_some() => {
            let fix = "remove your `store_id_program`, or run `inkling setup --apply --no-aliases`";
            return warning("`aliases` is on, but Squid runs only one Store-ID helper, and has one of yours", fix);
        }
        None if patient.config.aliases && !conf.takes_aliases() => "`aliases` is on, but they take no store IDs".into(),
        None if conf.store_id_program().is_some() && !conf.tells_store_ids() => {
            "they do not tell Inkling the IDs of your `store_id_program`".into()
        }
        None => return ok("up to date"),
    };
    warning(detail, patient.remedy.setup_or(COPY_LINES))
}

pub fn daemon(patient: &Patient) -> Finding {
    let status = match &patient.status {
        Ok(status) => status,
        Err(error) => return failed(format!("{error:#}"), "start it, or see `journalctl -u inkling`"),
    };
    let detail =
        [&[format!("running in mode {:?}", status.mode).to_lowercase()], &status.notes[..]].concat().join("; ");
    let is_hindered = !status.loading && (status.capacity_bytes.is_none() || status.mode != status.configured_mode);
    if is_hindered { warning(detail, "remove the cause, or set `mode` to the one that it runs in") } else { ok(detail) }
}

pub fn socket(patient: &Patient) -> Finding {
    let socket = &patient.config.socket;
    match &patient.account {
        _ if matches!(socket.try_exists(), Ok(false)) => {
            failed(format!("there is no {}", socket.display()), "start the daemon")
        }
        None => skipped("without `squid_conf`, Squid's user is not known"),
        Some(account) => {
            let fix = format!(
                "set `socket_group = \"{}\"`, open its folder to that group, and restart the daemon",
                account.group
            );
            patient.closed_to_squid(socket, WRITE, &fix).unwrap_or_else(|| ok(format!("{} can reach it", account.name)))
        }
    }
}

pub fn helper_asked(patient: &Patient) -> Finding {
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let asked = status.counters.verdicts.asked;
    // The daemon makes its socket when it starts.
    let started = modified(&patient.config.socket);
    let has_traffic = patient.config.log.iter().any(|log| modified(log) > started);
    // Squid remembers "store as usual" for a minute, so hits prove nothing.
    let misses = status.counters.log.cacheable.saturating_sub(status.counters.log.hits);
    match asked {
        0 if has_traffic && misses > 0 => failed(
            "Squid serves requests, but its helper has not asked the daemon about any",
            patient.remedy.setup_or(RELOAD),
        ),
        0 => skipped("no cacheable request has come since the daemon started"),
        _ => ok(format!("{} questions since the daemon started", count(asked))),
    }
}

pub fn verdicts_obeyed(patient: &Patient) -> Finding {
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let (obeyed, disobeyed) = (status.counters.verdicts.obeyed, status.counters.verdicts.disobeyed);
    let detail = format!("{} obeyed, {} not", count(obeyed), count(disobeyed));
    match obeyed + disobeyed {
        0 => skipped("no refusal has been put to the test yet"),
        all if disobeyed as f64 > all as f64 * MAX_DISOBEYED_SHARE => failed(
            detail,
            patient.remedy.setup_or("put Inkling's `store_miss` rules before all others, and reload Squid"),
        ),
        _ => ok(detail),
    }
}

/// Purges a URL that cannot exist, so that nothing is lost whatever the outcome.
fn may_purge(control: Control) -> Result<bool> {
    let probe = Purge::Object("http://inkling-doctor.invalid/");
    Ok(Purger::new(control).purge(&[probe])? != [PurgeOutcome::Refused])
}

pub fn purge_allowed(patient: &Patient) -> Finding {
    let config = &patient.config;
    let address = match config.control_port {
        None if config.mode == Mode::Steer => {
            return failed(
                "mode steer needs a `control_port`",
                patient.remedy.setup_or("set it to the port named `inkling` in squid.conf"),
            );
        }
        None => return skipped("the configuration names no `control_port`"),
        Some(address) => address,
    };
    let judge = || -> Result<Finding> {
        let control = Control::new(address, config.secret_file.as_deref())?.with_conf(patient.conf());
        if !may_purge(control.clone())? {
            let fix = patient.remedy.setup_or("check that `secret_file` is the one in squid.conf, and that no `http_access` rule comes before Inkling's, and reload Squid");
            return Ok(failed(format!("Squid refuses Inkling's purges at {address}"), fix));
        }
        let storage = control.storage()?;
        Ok(ok(format!("Squid takes purges at {address}, and holds {}", size(storage.used_bytes()))))
    };
    judge().unwrap_or_else(|error| failed(format!("{error:#}"), patient.remedy.setup_or(RELOAD)))
}

pub fn purge_protected(patient: &Patient) -> Finding {
    let ports = patient.conf().into_iter().flat_map(|conf| conf.all("http_port")).filter_map(forward_port);
    let theirs =
        |rule: &Directive| rule.value.to_ascii_uppercase().contains("PURGE") && !rule.value.contains("inkling_");
    let has_own_rule = patient.conf().is_some_and(|conf| conf.all("acl").any(theirs));
    let ports: HashSet<_> = ports.chain(patient.config.control_port).collect();
    worst(ports.into_iter().map(|address| match Control::new(address, None).and_then(may_purge) {
        Err(_) => skipped("Squid does not answer"),
        Ok(true) if has_own_rule && Some(address) != patient.config.control_port => {
            ok("your own rules say which clients may purge")
        }
        Ok(true) => failed(
            format!("a client without the secret can purge at {address}"),
            patient.remedy.setup_or("add `http_access deny inkling_purge` before your own rules, and reload Squid"),
        ),
        Ok(false) => ok("clients cannot purge"),
    }))
}

/// Where to reach a port that takes ordinary proxy requests.
fn forward_port(line: &Directive) -> Option<SocketAddr> {
    let words = line.words();
    let modes = ["intercept", "transparent", "tproxy", "accel", "require-proxy-header"];
    let port = words.first().filter(|_| !words.iter().any(|word| modes.contains(&word.as_str())))?;
    port.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| port.parse()).ok()
}
