//! The Squid that Inkling is to join, and where Inkling's files go beside it.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::edit::Change;
use crate::config::{self, Config};
use crate::squid::conf::{DEFAULT_ACCESS_LOG, is_on_disk};
use crate::squid::include::DEFAULT_CONTROL_PORT;
use crate::squid::{Program, SquidConf};

pub struct Target {
    /// `None` if Squid is not installed.
    pub squid: Option<Program>,
    pub squid_conf: PathBuf,
    pub config: PathBuf,
    pub service_name: Option<String>,
    /// Whether `squid_conf` is the machine's own. For any other, no service or system file is touched.
    pub is_system: bool,
}

impl Target {
    /// Without a `service_name`, that of an earlier setup stands.
    pub fn find(squid_conf: Option<&Path>, config: Option<&Path>, service_name: Option<String>) -> Result<Self> {
        let squid = Program::find().ok();
        let system = Program::usual_conf(squid.as_ref());
        let squid_conf = path::absolute(squid_conf.unwrap_or(&system))?;
        ensure!(
            squid_conf.is_file(),
            "there is no {}; name Squid's configuration with --squid-conf",
            squid_conf.display()
        );
        let is_system = fs::canonicalize(&squid_conf).ok() == fs::canonicalize(&system).ok();
        let own = if is_system { config::DEFAULT_PATH.into() } else { squid_conf.with_file_name("inkling.toml") };
        let config = path::absolute(config.unwrap_or(&own))?;
        let service_name = service_name.or_else(|| Config::load(Some(&config)).ok()?.service_name);
        let is_plain =
            |name: &String| (1..=32).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        ensure!(service_name.iter().all(is_plain), "Squid takes only up to 32 letters and digits as its service name");
        Ok(Self { squid, config, service_name, squid_conf, is_system })
    }

    pub fn beside_conf(&self, name: &str) -> PathBuf {
        self.squid_conf.with_file_name(name)
    }

    /// The administrator's configuration, without what an earlier setup added.
    pub fn their_conf(&self) -> Result<SquidConf> {
        SquidConf::read_as(&Change::of(&self.squid_conf)?.theirs(), &self.squid_conf, self.service_name.as_deref())
    }

    pub fn conf(&self) -> Result<SquidConf> {
        SquidConf::read_for(&self.squid_conf, self.service_name.as_deref(), false)
    }

    pub fn check(&self, squid: &Program) -> Result<()> {
        squid.check(&self.squid_conf, self.service_name.as_deref())
    }

    fn built_with(&self, option: &str) -> Option<PathBuf> {
        self.squid.as_ref()?.built_with(option).map(PathBuf::from).filter(|path| path.is_absolute())
    }

    /// The log that Squid writes when it has no `access_log` line.
    pub fn built_in_log(&self) -> PathBuf {
        let under_prefix = || {
            Some(self.built_with("--localstatedir").or(Some(self.built_with("--prefix")?.join("var")))?.join("logs"))
        };
        self.built_with("--with-logdir")
            .or_else(under_prefix)
            .map_or(DEFAULT_ACCESS_LOG.into(), |logs| logs.join("access.log"))
    }

    /// A folder that Squid writes logs to already, so that permissions and AppArmor allow one more.
    pub fn log_folder(&self, conf: &SquidConf) -> PathBuf {
        let named = conf.access_logs().into_iter().filter(|_| !conf.uses_default_log()).map(|log| log.path);
        let mut logs = named.chain(conf.cache_log());
        let log = logs.find(|path| is_on_disk(path));
        log.unwrap_or_else(|| self.built_in_log()).parent().map(Into::into).unwrap_or_default()
    }

    /// Where a copy of the binary goes if the original is no safe place for Squid to depend on.
    pub fn helper_copy(&self) -> PathBuf {
        let folder = self.built_with("--libexecdir").filter(|_| self.is_system);
        folder.map_or_else(|| self.beside_conf("inkling-helper"), |folder| folder.join("inkling-helper"))
    }
}

/// Squid dies if it cannot bind a port, so this must be one that nothing else has or will take.
pub fn control_port(conf: &SquidConf, wanted: Option<SocketAddr>, installed: Option<SocketAddr>) -> Result<SocketAddr> {
    let theirs = conf.ports();
    let is_free = |address: &SocketAddr| {
        let is_theirs = theirs.iter().any(|port| port.rsplit(':').next() == Some(&address.port().to_string()));
        address.port() != 0 && !is_theirs && (Some(*address) == installed || TcpListener::bind(address).is_ok())
    };
    if let Some(address) = wanted {
        ensure!(address.ip().is_loopback(), "the control port must be on loopback, not {address}");
        ensure!(is_free(&address), "the control port {address} is taken; choose another with --control-port");
        return Ok(address);
    }
    let mut addresses =
        (DEFAULT_CONTROL_PORT..DEFAULT_CONTROL_PORT + 100).map(|port| (Ipv4Addr::LOCALHOST, port).into());
    addresses.find(is_free).context("found no free control port; choose one with --control-port")
}
