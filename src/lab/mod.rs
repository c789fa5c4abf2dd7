//! A private Squid, origin and replayer, for the demo, the tests and the benchmarks.

mod build_farm;
pub mod clickhouse;
mod clock;
mod contender;
mod daemon;
mod origin;
mod ports;
mod process;
mod replay;
mod reply;
mod scratch;
mod setup;
mod squid;
mod trace;
mod workload;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use anyhow::{Context, Result, ensure};
pub use build_farm::BuildFarm;
use chrono::TimeDelta;
use clock::Clock;
pub use clock::faketime_library;
pub use contender::Contender;
pub use daemon::Daemon;
pub use origin::Origin;
pub use replay::{Measurement, Replay};
pub use reply::Reply;
use scratch::Scratch;
pub use setup::{Replacement, Setup};
use squid::Squid;
pub use squid::supports_workers;
pub use trace::{Call, Trace};
pub use workload::Workload;

use crate::squid::http::{Connection, Response};
use crate::squid::include::Defaults;
use crate::squid::{Control, Include, SquidConf, Storage};

/// Everything stops, and the folder is removed, on drop.
///
/// The folder holds `squid.conf`, `cache.log`, `store.log`, the native `access.log`, and Inkling's
/// `inkling.requests`, `inkling.toml`, `inkling.db` and `inkling.sock`.
pub struct Lab {
    // Dropped in this order: Squid before its folder.
    squid: Option<Squid>,
    connection: Option<Connection>,
    pub origin: Origin,
    /// Where clients connect.
    pub proxy: SocketAddr,
    pub control: Control,
    pub setup: Setup,
    clock: Arc<Clock>,
    inkling: PathBuf,
    scratch: Scratch,
}

/// How a request through the proxy went.
#[derive(Clone, Debug)]
pub struct Fetched {
    pub response: Response,
    pub body: Vec<u8>,
    /// The origin sent no body meanwhile.
    pub hit: bool,
}

impl Lab {
    /// Starts an origin and a Squid. `inkling` is the binary that serves as helper and daemon.
    pub fn start(inkling: &Path, setup: Setup) -> Result<Self> {
        let mut tries = 3;
        loop {
            let mut lab = Self::prepare(inkling, setup.clone())?;
            match lab.start_squid() {
                // Someone else took a port between our finding it and Squid's binding it.
                Err(error) if tries > 0 && error.to_string().contains("Unable to open HTTP Socket") => tries -= 1,
                started => return started.map(|()| lab),
            }
        }
    }

    /// Does all that `start` does but start Squid, so that its configuration can be changed first.
    pub fn prepare(inkling: &Path, setup: Setup) -> Result<Self> {
        ensure!(setup.capacity_bytes >> 20 >= setup.workers.into(), "a Squid store needs at least 1 MB");
        let scratch = Scratch::new()?;
        let clock = Arc::new(if setup.faketime { Clock::fake(&scratch)? } else { Clock::default() });
        let origin = Origin::start(clock.clone())?;
        let secret_file = scratch.write("inkling.secret", &Control::new_secret()?)?;
        let (proxy, control) = (ports::free_port()?, Control::new(ports::free_port()?, Some(&secret_file))?);
        let inkling = scratch.adopt(inkling)?;
        let lab = Self { squid: None, connection: None, origin, proxy, control, setup, clock, inkling, scratch };
        lab.write("squid.conf", &lab.squid_conf())?;
        Ok(lab)
    }

    pub fn folder(&self) -> &Path {
        &self.scratch.path
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    /// Writes a file into the folder, as Squid's user.
    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        self.scratch.write(name, text)
    }

    /// A file in the folder; empty if there is none.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    /// The lines that any `squid.conf` needs to run in this lab.
    pub fn confinement(&self) -> String {
        setup::confinement(self.folder(), self.origin.address)
    }

    fn squid_conf(&self) -> String {
        let (setup, folder) = (&self.setup, self.folder().display());
        let theirs = SquidConf::parse(setup.extra.as_bytes()).unwrap_or_default();
        let include = Include {
            // The helper keeps the real clock.
            helper: format!(
                "/usr/bin/env -u LD_PRELOAD {folder}/inkling helper --config /dev/null --socket {folder}/inkling.sock \
                 --deadline-ms {}",
                setup.helper_deadline_ms
            ),
            ttl_seconds: setup.ttl_seconds,
            log: self.path("inkling.requests"),
            full_urls: setup.full_urls,
            fetches_only: setup.fetches_only && !setup.full_urls,
            aliases: setup.aliases,
            secret_file: self.path("inkling.secret"),
            defaults: Defaults { access_log: None, nobody_connects: false, ..Defaults::of(&theirs, PathBuf::new()) },
        };
        let stock = "acl watcher myportname inkling\naccess_log none watcher\n";
        format!(
            "{}{}{}{}\naccess_log stdio:{folder}/access.log squid\nfollow_x_forwarded_for allow localhost\n\
             acl_uses_indirect_client off\nhttp_access allow localhost\nhttp_port {}\n{}\n",
            if setup.inkling { include.to_string() } else { stock.into() },
            self.confinement(),
            setup.store_lines(self.folder()),
            setup.extra.replace("$LAB", &folder.to_string()),
            self.proxy,
            Include::port_line(self.control.address),
        )
    }

    /// Starts Squid on `squid.conf` as it is now, with what its store held when it last stopped.
    pub fn start_squid(&mut self) -> Result<()> {
        self.stop_squid()?;
        self.squid = Some(Squid::start(&self.scratch, &self.clock, &self.path("squid.conf"))?);
        Ok(())
    }

    pub fn stop_squid(&mut self) -> Result<()> {
        self.connection = None;
        // It takes a second to go, by its own clock.
        self.squid
            .take()
            .map_or(Ok(()), |squid| squid.process.stop(|| self.clock.skip(TimeDelta::seconds(1))).map(drop))
    }

    /// Of Squid's first process.
    pub fn squid_id(&self) -> Result<u32> {
        Ok(self.squid.as_ref().context("Squid is not running")?.process.id())
    }

    /// As `squid -k rotate` does.
    pub fn rotate_logs(&self) -> Result<()> {
        self.squid.as_ref().context("Squid is not running")?.process.signal(nix::sys::signal::SIGUSR1)
    }

    /// Pushes Squid's clock forward, if it runs under `faketime`.
    pub fn skip_seconds(&self, seconds: i64) -> Result<()> {
        self.clock.skip(TimeDelta::seconds(seconds))
    }

    pub fn storage(&self) -> Result<Storage> {
        self.control.storage()
    }

    /// Writes `inkling.toml`: the lab's paths and ports, and then `settings`, which are TOML and win.
    pub fn configure_daemon(&self, settings: &str) -> Result<PathBuf> {
        let mut config: toml::Table = format!(
            "db = '{folder}/inkling.db'\nlog = '{folder}/inkling.requests'\nsocket = '{folder}/inkling.sock'\n\
             squid_conf = '{folder}/squid.conf'\nsecret_file = '{folder}/inkling.secret'\n\
             control_port = '{}'\nfull_urls = {}\naliases = {}\n\
             # A replay is far faster than real traffic.\npurge_rate = 1000000",
            self.control.address,
            self.setup.full_urls,
            self.setup.aliases,
            folder = self.folder().display(),
        )
        .parse()?;
        let settings = settings.replace("$LAB", &self.folder().to_string_lossy());
        config.extend(settings.parse::<toml::Table>().context("the daemon's settings are not TOML")?);
        self.write("inkling.toml", &config.to_string())
    }

    /// Starts the real daemon. See [`Self::configure_daemon`] for `settings`.
    pub fn start_daemon(&self, settings: &str) -> Result<Daemon> {
        self.start_daemon_on(&self.configure_daemon(settings)?)
    }

    /// Starts it on a file of the caller's, whose socket must be the lab's.
    pub fn start_daemon_on(&self, config: &Path) -> Result<Daemon> {
        Daemon::start(&self.inkling, config, &self.path("inkling.sock"), self.path("daemon.log"))
    }

    pub fn get(&mut self, url: &str, reply: &Reply) -> Result<Fetched> {
        self.request("GET", url.as_bytes(), &[&reply.header()])
    }

    /// Sends a request as a proxy client. Each of `headers` is a line without its ending.
    pub fn request(&mut self, method: &str, url: &[u8], headers: &[&str]) -> Result<Fetched> {
        let request = request_head(method, url, headers);
        let mut connection =
            self.connection.take().map_or_else(|| Connection::open(self.proxy, process::TIMEOUT), Ok)?;
        let (before, mut body) = (self.origin.requests(), Vec::new());
        let response = connection.send(&request).and_then(|()| connection.receive(&mut body));
        let response = response.with_context(|| format!("Squid did not answer for {}", url.escape_ascii()))?;
        let is_served = response.status < 400;
        if is_served && response.header("Connection") != Some("close") {
            self.connection = Some(connection);
        }
        Ok(Fetched { hit: (is_served || response.status == 410) && self.origin.requests() == before, response, body })
    }

    /// Has so many clients ask for `url` at once. The origin answers nothing until Squid has all their requests.
    pub fn rush(&self, url: &str, headers: &[&str], clients: u32) -> Result<Vec<Response>> {
        let (request, held) = (request_head("GET", url.as_bytes(), headers), self.origin.hold());
        let before = self.origin.requests();
        let mut connections = Vec::new();
        for client in 0..clients {
            let mut connection = Connection::open(self.proxy, process::TIMEOUT)?;
            connection.send(&request)?;
            if client == 0 {
                // Its verdict comes first, as it would in all but the tightest rush.
                process::wait_for(
                    "Squid has acted",
                    || Ok(self.origin.requests() > before || connection.has_input()?),
                )?;
            }
            connections.push(connection);
        }
        process::wait_for("Squid has every request", || {
            let answered = connections.iter().filter(|connection| connection.has_input().unwrap_or(true)).count();
            Ok(answered + self.control.page("active_requests")?.matches(url).count() >= connections.len())
        })?;
        drop(held);
        Ok(connections.iter_mut().map(|connection| connection.receive(&mut io::sink())).collect::<io::Result<_>>()?)
    }
}

fn request_head(method: &str, url: &[u8], headers: &[&str]) -> Vec<u8> {
    let headers: String = headers.iter().flat_map(|header| [header, "\r\n"]).collect();
    [method.as_bytes(), b" ", url, b" HTTP/1.1\r\n", headers.as_bytes(), b"\r\n"].concat()
}
