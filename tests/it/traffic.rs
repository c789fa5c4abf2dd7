//! Generated traffic for a small real Squid, and a daemon that has learned from it.

use inkling::internals::lab::{Daemon, Lab, Reply, Setup};
use serde_json::Value;

use crate::support::lab;

pub const CAPACITY: u64 = 4 << 20;
/// Nothing in this folder is ever asked for twice.
pub const ONCE: &str = "http://h.test/once";

/// Two requests in three are for popular objects. Sizes are in the middle of a block, so that headers do not matter.
pub fn visits() -> impl Iterator<Item = (String, Reply)> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..).map(move |n: u64| match random.u8(..3) {
        0 => (format!("{ONCE}/{n}"), Reply::sized(1500 + 4096 * random.u64(..9))),
        _ => {
            let rank = 600f64.powf(random.f64()) as u64;
            (format!("http://h.test/popular/{rank}"), Reply::sized(1500 + 4096 * (rank % 5)))
        }
    })
}

/// Tells the daemon of a lower watermark than Squid's, so that Squid's own trimming cannot get in
/// ahead of a purge that a busy machine delays.
pub fn steer_early(lab: &Lab, settings: &str) -> Daemon {
    lab.write("early.conf", &(lab.read("squid.conf") + "cache_swap_low 75\n")).unwrap();
    lab.start_daemon(&format!("mode = 'steer'\nsquid_conf = '$LAB/early.conf'\n{settings}")).unwrap()
}

/// Fetches and waits until the daemon has dealt with it.
pub fn fetch(lab: &mut Lab, daemon: &mut Daemon, url: &str, headers: &[&str]) -> Value {
    let read = daemon.status().unwrap()["log"]["requests"].as_u64().unwrap();
    lab.request("GET", url.as_bytes(), headers).unwrap();
    daemon.catch_up(read + 1).unwrap()
}

/// A full Squid under the default policy, which by now refuses whatever is new in `ONCE`.
pub fn trained(setup: Setup) -> (Lab, Daemon) {
    let mut lab = lab(Setup { capacity_bytes: CAPACITY, ..setup });
    let mut daemon = steer_early(&lab, "");
    for (url, reply) in visits().take(2500) {
        fetch(&mut lab, &mut daemon, &url, &[&reply.header()]);
    }
    (lab, daemon)
}
