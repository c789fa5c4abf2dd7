//! Aliases on a real Squid. Every request is checked against what the origin would have sent.

mod mirrors;
mod own_helper;
mod parameters;
mod signatures;

use inkling::internals::lab::{Daemon, Fetched, Lab, Reply, Setup};
use serde_json::Value;

use crate::support::{self, lab, wait_until};

const FILES: u32 = 10;

struct Proxy {
    lab: Lab,
    daemon: Daemon,
    requests: u64,
    random: fastrand::Rng,
}

impl Proxy {
    fn start(setup: Setup, settings: &str) -> Self {
        let lab = lab(setup);
        Self { daemon: Self::daemon(&lab, settings), lab, requests: 0, random: fastrand::Rng::with_seed(1) }
    }

    fn with_aliases() -> Self {
        Self::start(Setup { aliases: true, ..Setup::default() }, "mode = 'steer'")
    }

    fn daemon(lab: &Lab, settings: &str) -> Daemon {
        let mut daemon = lab.start_daemon(settings).unwrap();
        daemon.wait_until("the rules are loaded", |status| status["aliases"].is_object() == lab.setup.aliases).unwrap();
        daemon
    }

    /// Has the origin give this reply, whatever the client then gets. `{}` in the URL becomes a new number.
    fn ask(&mut self, url: &str, reply: &Reply, content: &str, headers: &[&str]) -> Fetched {
        let url = url.replace("{}", &self.random.u32(..).to_string());
        self.lab.origin.publish(&url, reply.clone(), content.as_bytes());
        self.requests += 1;
        self.lab.request("GET", url.as_bytes(), headers).unwrap()
    }

    /// The same where the client must get just that. Returns whether it was a hit.
    fn check(&mut self, url: &str, reply: &Reply, content: &str, headers: &[&str]) -> bool {
        let Fetched { response, body, hit } = self.ask(url, reply, content, headers);
        assert_eq!((response.status, &*String::from_utf8_lossy(&body)), (reply.status, content), "{url}");
        hit
    }

    /// Every reply has the same `ETag`, which so proves nothing.
    fn get(&mut self, url: &str, content: &str) -> bool {
        self.check(url, &Reply::sized(0), content, &[])
    }

    fn settle(&mut self) -> Value {
        self.daemon.catch_up(self.requests).unwrap()
    }

    /// Asks for each file so many times. `#` in the URL is its number. Returns the hits.
    fn rounds(&mut self, rounds: u32, url: &str, reply: &Reply) -> u32 {
        let mut hits = 0;
        for _ in 0..rounds {
            for file in 0..FILES {
                hits +=
                    u32::from(self.check(&url.replace('#', &file.to_string()), reply, &format!("file {file}"), &[]));
            }
            self.settle();
        }
        hits
    }

    fn teach(&mut self, url: &str, reply: &Reply) {
        self.rounds(6, url, reply);
    }

    fn command(&self, arguments: &[&str]) -> Value {
        support::json(self.lab.folder(), &[&["--config", "inkling.toml", "aliases"], arguments].concat())
    }

    /// The saved rules, once they are in these states.
    fn rules(&self, states: &[&str]) -> Vec<Value> {
        let mut rules = Vec::new();
        wait_until(&format!("the rules are {states:?}"), || {
            rules = self.command(&["list"]).as_array().unwrap().clone();
            rules.iter().map(|rule| &rule["state"]).eq(states)
        });
        rules
    }

    fn decide(&mut self, arguments: &[&str], active: u64) {
        self.command(arguments);
        self.daemon.wait_until("it has heard", |status| status["aliases"]["active"] == active).unwrap();
    }
}
