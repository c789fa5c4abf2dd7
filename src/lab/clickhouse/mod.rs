//! A private ClickHouse on loopback: one server, or a cluster with its ZooKeeper.

mod conf;
mod zookeeper;

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use self::conf::Ports;
use self::zookeeper::ZooKeeper;
use super::process::{Process, TIMEOUT, wait_for};
use super::scratch::Scratch;

#[derive(Clone, Debug, Default)]
pub struct Shape {
    /// For a cluster: how many replicas each shard has.
    pub shards: Vec<usize>,
    /// A certificate and its key, with which the first server also speaks HTTPS.
    pub tls: Option<[PathBuf; 2]>,
}

/// Everything stops, and the folder is removed, on drop.
///
/// The user `default` needs no password. `writer` and `reader` need [`Self::PASSWORD`], and `reader` can only read.
pub struct ClickHouse {
    servers: Vec<Option<Process>>,
    _zookeeper: Option<ZooKeeper>,
    ports: Vec<Ports>,
    scratch: Scratch,
}

impl ClickHouse {
    pub const CLUSTER: &str = "lab";
    pub const PASSWORD: &str = "only for this lab";

    pub fn start(shape: &Shape) -> Result<Self> {
        let scratch = Scratch::new()?;
        let zookeeper = (!shape.shards.is_empty()).then(|| ZooKeeper::start(&scratch.path)).transpose()?;
        let count = shape.shards.iter().sum::<usize>().max(1);
        let ports = (0..count).map(|_| Ports::free()).collect::<Result<Vec<_>>>()?;
        for server in 0..count {
            let folder = scratch.path.join(server.to_string());
            fs::create_dir(&folder)?;
            let keeper = zookeeper.as_ref().map(|zookeeper| zookeeper.address);
            fs::write(folder.join("config.xml"), conf::server(&folder, server, &ports, shape, keeper))?;
            fs::write(folder.join("users.xml"), conf::users())?;
        }
        let mut lab = Self { servers: (0..count).map(|_| None).collect(), _zookeeper: zookeeper, ports, scratch };
        (0..count).try_for_each(|server| lab.start_server(server)).map(|()| lab)
    }

    /// With what it held when it last stopped.
    pub fn start_server(&mut self, server: usize) -> Result<()> {
        let folder = self.scratch.path.join(server.to_string());
        let output = File::create(folder.join("output"))?;
        let mut command = Command::new(program()?);
        command.arg(format!("--config-file={}", folder.join("config.xml").display())).current_dir(&folder);
        let mut process = Process::start(command.stdout(output.try_clone()?).stderr(output))?;
        wait_for("ClickHouse answers", || {
            ensure!(!process.has_ended(), "ClickHouse did not start: {}", fs::read_to_string(folder.join("output"))?);
            Ok(self.query_on(server, "SELECT 1").is_ok())
        })?;
        self.servers[server] = Some(process);
        Ok(())
    }

    /// With SIGKILL.
    pub fn kill_server(&mut self, server: usize) {
        self.servers[server] = None;
    }

    pub fn signal_server(&self, server: usize, signal: Signal) -> Result<()> {
        self.servers[server].as_ref().context("that server is not running")?.signal(signal)
    }

    /// Of the first server's process.
    pub fn id(&self) -> Option<u32> {
        self.servers[0].as_ref().map(Process::id)
    }

    pub fn address(&self) -> SocketAddr {
        self.ports[0].http
    }

    pub fn tls_address(&self) -> SocketAddr {
        self.ports[0].https
    }

    /// The value for `fleet`.
    pub fn url(&self) -> String {
        format!("http://{}/inkling", self.address())
    }

    pub fn query(&self, sql: &str) -> Result<String> {
        self.query_on(0, sql)
    }

    pub fn query_on(&self, server: usize, sql: &str) -> Result<String> {
        query(self.ports[server].http, sql)
    }
}

/// The result as lines of tab-separated values.
pub fn query(server: SocketAddr, sql: &str) -> Result<String> {
    let config =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).timeout_global(Some(5 * TIMEOUT));
    let mut response = config.build().new_agent().post(format!("http://{server}/?wait_end_of_query=1")).send(sql)?;
    let text = response.body_mut().read_to_string()?;
    ensure!(response.status() == 200, "ClickHouse refused `{sql}`: {text}");
    Ok(text.trim_end().into())
}

fn program() -> Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    let found = folders.map(|folder| folder.join("clickhouse-server")).find(|program| program.is_file());
    found.context("there is no clickhouse-server; on Debian, `apt-get install clickhouse-server`")
}
