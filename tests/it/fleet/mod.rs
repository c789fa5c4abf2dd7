//! Fleets, on a real ClickHouse.

mod aliases;
mod engines;
mod link;
mod models;
mod outages;
mod relay;

use std::path::Path;
use std::process::Command;

use inkling::internals::lab::Daemon;
use inkling::internals::lab::clickhouse::{ClickHouse, Shape};
use serde_json::Value;

use crate::site::Site;
use crate::support::{self, wait_until};

/// With the packages of `.ci/python-packages`. Says so if the test must be skipped for lack of them.
pub fn python() -> Option<Command> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("python");
    if !folder.join("ready").exists() {
        support::skip("needs what `make test` fetches into target/python");
        return None;
    }
    let mut command = Command::new("python3");
    command.env("PYTHONPATH", folder);
    Some(command)
}

fn server() -> ClickHouse {
    ClickHouse::start(&Shape::default()).unwrap()
}

/// Returns how many requests it sent.
fn push(site: &Site, url: &str, name: &str) -> u64 {
    site.json(&["fleet", "push", "--fleet", url, "--name", name])["sent_requests"].as_u64().unwrap()
}

/// Runs a subcommand on the fleet.
fn ask(url: &str, arguments: &[&str]) -> Value {
    support::json(Path::new("/"), &[arguments, &["--fleet", url, "--config", "/dev/null"]].concat())
}

fn settings(url: &str, name: &str) -> String {
    format!("fleet = '{url}'\nfleet_name = '{name}'\nretention_days = 36500\n")
}

/// Reloads the daemon, which has it try the fleet at once, until its status meets the condition.
fn hurry_until(daemon: &mut Daemon, what: &str, condition: impl Fn(&Value) -> bool) -> Value {
    let (mut status, mut looks) = (Value::Null, 0u32);
    wait_until(what, || {
        if looks.is_multiple_of(30) {
            daemon.reload().unwrap();
        }
        (status, looks) = (daemon.status().unwrap(), looks + 1);
        condition(&status)
    });
    status
}
