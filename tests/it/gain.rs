//! The measured gain and the guard, against what the origin counts.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;

use inkling::internals::lab::{Daemon, Lab, Replay, Setup, Trace};
use inkling::internals::log::Request;
use inkling::internals::policy::Limit;
use inkling::internals::squid::wire::{Answer, Client, Question};
use inkling::internals::squid::{Purge, Purger};
use serde_json::Value;

use crate::support::{INKLING, json, lab, number};
use crate::traffic::{CAPACITY, visits};

const STEER: &str = "mode = 'steer'";

fn trace(requests: usize) -> Trace {
    let mut trace = Trace::default();
    for (time_ms, (url, reply)) in (0..).step_by(10).zip(visits().take(requests)) {
        trace.add(&Request { url: &url, time_ms, method: "GET", status: 200, bytes: reply.size, ..Request::default() });
    }
    trace
}

fn setup() -> Setup {
    Setup { capacity_bytes: CAPACITY, ..Setup::default() }
}

/// How much higher the hit ratio and the byte hit ratio are at the origin than with a stock Squid.
fn gain_at_origin(steered: &mut Lab, daemon: &mut Daemon, trace: &Trace) -> [f64; 2] {
    let stock = &mut lab(Setup { inkling: false, ..setup() });
    let [stock, steered] = [(stock, None), (steered, Some(daemon))]
        .map(|(lab, daemon)| Replay { warmup: 0.0, ..Replay::new(daemon) }.run(lab, trace).unwrap());
    [steered.hit_ratio - stock.hit_ratio, steered.byte_hit_ratio - stock.byte_hit_ratio]
}

fn assert_is_claimed(gain: [f64; 2], saved: &Value) {
    let claimed = ["hit_ratio", "byte_hit_ratio"].map(|ratio| number(&saved[ratio]));
    assert!((0..2).all(|ratio| (claimed[ratio] - gain[ratio]).abs() < 0.01), "{gain:?} against {saved}");
}

#[test]
fn the_gain_is_what_the_origin_saw_and_survives_a_restart() {
    let mut lab = lab(setup());
    let mut daemon = lab.start_daemon(STEER).unwrap();
    let gain = gain_at_origin(&mut lab, &mut daemon, &trace(6000));
    let saved = daemon.status().unwrap()["gain"]["saved"].take();
    assert!(gain[0] > 0.02, "{gain:?}");
    assert_is_claimed(gain, &saved);

    daemon.stop().unwrap();
    let status = lab.start_daemon(STEER).unwrap().wait_until("all is read", |status| status["log"]["lag_bytes"] == 0);
    assert_eq!(status.unwrap()["gain"]["saved"], saved);
    let db = rusqlite::Connection::open(lab.path("inkling.db")).unwrap();
    let by_sql: i64 = db.query_row("SELECT sum(saved_fetches) FROM hourly_gain", [], |row| row.get(0)).unwrap();
    let report = json(lab.folder(), &["report", "--config", "inkling.toml"]);
    assert_eq!([&saved["fetches"], &report["gain"]["saved"]["fetches"]], [by_sql; 2]);
    assert_eq!(report["verdict"]["headline"], "Inkling helps");
}

/// Stands between helper and daemon, and purges and refuses what is popular for as long as the daemon steers.
fn sabotage(lab: &Lab) {
    let (listener, socket) = (UnixListener::bind(lab.path("faulty.sock")).unwrap(), lab.path("inkling.sock"));
    fs::set_permissions(lab.path("faulty.sock"), Permissions::from_mode(0o666)).unwrap();
    let mut purger = Purger::new(lab.control.clone());
    std::thread::spawn(move || -> anyhow::Result<()> {
        let (mut stream, mut daemon) = (listener.accept()?.0, Client::connect(&socket)?);
        for line in BufReader::new(stream.try_clone()?).split(b'\n') {
            let line = line?;
            let Some(Question::Limit(url, manner)) = Question::parse(&line) else { break };
            let (answer, status, mut out) = (daemon.answer(&url, manner)?, daemon.status::<Value>()?, Vec::new());
            let is_faulty = url.contains("popular") && status["standing_aside"] == false;
            purger.purge(Some(Purge::Object(&url)).filter(|_| is_faulty).as_slice())?;
            Answer { limit: if is_faulty { Limit::Nothing } else { answer.limit }, ..answer }.write(&mut out);
            stream.write_all(&out)?;
        }
        Ok(())
    });
}

#[test]
fn under_a_fault_that_no_shadow_knows_of_the_guard_falls_back_and_stays_so() {
    let mut lab = Lab::prepare(INKLING.as_ref(), setup()).unwrap();
    lab.write("squid.conf", &lab.read("squid.conf").replace("inkling.sock", "faulty.sock")).unwrap();
    sabotage(&lab);
    lab.start_squid().unwrap();
    let mut daemon = lab.start_daemon(STEER).unwrap();
    let gain = gain_at_origin(&mut lab, &mut daemon, &trace(8000));
    println!("the loss at the origin was {gain:?}");
    assert!(gain.iter().all(|gain| (-0.02..0.0).contains(gain)), "{gain:?}");
    assert_is_claimed(gain, &daemon.status().unwrap()["gain"]["saved"]);
    assert!(daemon.output().contains("falling back to Squid's own policy, which would"), "{}", daemon.output());

    lab.configure_daemon(&format!("{STEER}\nobjective = 'hits'")).unwrap();
    daemon.reload().unwrap();
    let reloaded =
        daemon.wait_until("it has reloaded", |status| status["objective"] == "hits" && status["loading"] == false);
    daemon.stop().unwrap();
    let restarted = lab.start_daemon(STEER).unwrap().status();
    assert_eq!([reloaded, restarted].map(|status| status.unwrap()["standing_aside"].take()), [true; 2]);
}
