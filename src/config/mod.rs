//! The configuration file. `docs/configuration.md` describes each key.

mod file;
mod fleet;
mod logs;
mod values;

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::features::Window;
use crate::model::Schedule;
use crate::policy::{Objective, PolicyName};
pub use values::parse_listen_address;

pub const DEFAULT_PATH: &str = "/etc/inkling/inkling.toml";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Change nothing, and report what steering would gain
    Observe,
    /// Decide what Squid stores
    #[default]
    Admit,
    /// Also decide what it drops
    Steer,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub db: PathBuf,
    #[serde(deserialize_with = "values::one_or_many")]
    pub log: Vec<PathBuf>,
    /// No key of the file: see `find_hit_log`.
    #[serde(skip)]
    pub hit_log: Option<PathBuf>,
    pub logformat: Option<String>,
    pub squid_conf: Option<PathBuf>,
    pub service_name: Option<String>,
    /// No key of the file: set by commands that only read logs, for which a part of `squid.conf` will do.
    #[serde(skip)]
    pub is_lenient: bool,
    /// No key of the file: where it was read from.
    #[serde(skip)]
    pub file: Option<PathBuf>,
    pub logrotate_conf: PathBuf,
    pub store_log: Option<PathBuf>,
    pub full_urls: bool,
    pub aliases: bool,

    pub socket: PathBuf,
    pub socket_group: Option<String>,
    pub helper_deadline_ms: u64,
    pub control_port: Option<SocketAddr>,
    pub secret_file: Option<PathBuf>,
    #[serde(deserialize_with = "values::listen_address")]
    pub metrics: Option<SocketAddr>,

    pub mode: Mode,
    #[serde(deserialize_with = "values::parsed")]
    pub policy: PolicyName,
    pub objective: Objective,
    pub write_cost: Option<f32>,
    #[serde(deserialize_with = "values::optional_size")]
    pub capacity: Option<u64>,
    #[serde(deserialize_with = "values::parsed")]
    pub window: Window,
    pub retrain_every: u64,
    pub purge_rate: u32,
    pub page_read_rate: u32,
    #[serde(deserialize_with = "values::one_or_many")]
    pub always_keep: Vec<String>,
    #[serde(deserialize_with = "values::one_or_many")]
    pub never_store: Vec<String>,

    pub retention_days: u32,
    #[serde(deserialize_with = "values::size")]
    pub max_db_size: u64,
    #[serde(deserialize_with = "values::size")]
    pub max_memory: u64,
    pub max_tracked_urls: usize,
    pub max_clients: usize,

    pub fleet: Option<String>,
    pub fleet_name: Option<String>,
    pub fleet_cluster: Option<String>,
    pub fleet_password_file: Option<PathBuf>,
    pub fleet_ca_file: Option<PathBuf>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            db: "/var/lib/inkling/inkling.db".into(),
            log: Vec::new(),
            hit_log: None,
            logformat: None,
            squid_conf: None,
            service_name: None,
            is_lenient: false,
            file: None,
            logrotate_conf: "/etc/logrotate.conf".into(),
            store_log: None,
            full_urls: false,
            aliases: false,
            socket: "/run/inkling/inkling.sock".into(),
            socket_group: None,
            helper_deadline_ms: 50,
            control_port: None,
            secret_file: None,
            metrics: None,
            mode: Mode::default(),
            policy: PolicyName::default(),
            objective: Objective::default(),
            write_cost: None,
            capacity: None,
            window: Window::default(),
            retrain_every: Schedule::DEFAULT_INTERVAL,
            purge_rate: 2000,
            page_read_rate: 20,
            always_keep: Vec::new(),
            never_store: Vec::new(),
            retention_days: 30,
            max_db_size: 20 << 30,
            max_memory: 2 << 30,
            max_tracked_urls: 10_000_000,
            max_clients: 1024,
            fleet: None,
            fleet_name: None,
            fleet_cluster: None,
            fleet_password_file: None,
            fleet_ca_file: None,
        }
    }
}
