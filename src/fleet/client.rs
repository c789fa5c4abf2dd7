//! Speaks to ClickHouse over its HTTP interface.

use std::fs;
use std::io::{BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, BodyReader};

use super::rows::{Reader, Rows};
use crate::config::Config;
use crate::text::{decode_file, printable};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ERROR_BYTES: u64 = 400;

/// The whole result is made before any is sent, so that a failure is a status and never a part of the rows.
/// A large `GROUP BY` or `ORDER BY` goes to disk.
const SELECTING: [(&str, &str); 4] = [
    ("wait_end_of_query", "1"),
    ("max_bytes_before_external_group_by", "2000000000"),
    ("max_bytes_before_external_sort", "2000000000"),
    ("distributed_aggregation_memory_efficient", "1"),
];

pub type Results = Reader<BufReader<BodyReader<'static>>>;

/// One database on one server, which may stand for a cluster.
#[derive(Clone)]
pub struct Fleet {
    agent: Agent,
    server: String,
    authorization: Option<String>,
    timeout: Duration,
    pub(super) database: String,
    pub(super) cluster: Option<String>,
}

impl Fleet {
    /// Reads the files that the configuration names, and sends nothing yet. No query may take over `timeout`.
    pub fn new(config: &Config, timeout: Duration) -> Result<Self> {
        let url = config.fleet_url()?;
        let password = config.fleet_password_file.as_deref().map(read_password).transpose()?;
        let authorization = (url.user.is_some() || password.is_some()).then(|| {
            let pair = format!("{}:{}", url.user.as_deref().unwrap_or("default"), password.unwrap_or_default());
            format!("Basic {}", BASE64_STANDARD.encode(pair))
        });
        #[allow(deprecated, reason = "the other provider adds post-quantum key exchange, and minutes to the build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider)
            .root_certs(config.fleet_ca_file.as_deref().map_or(Ok(RootCerts::WebPki), read_authorities)?);
        let agent = Agent::config_builder()
            // `http_proxy` may well name the Squid whose requests these are.
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            // ClickHouse closes an idle connection after three seconds.
            .max_idle_age(Duration::from_secs(1))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(timeout))
            .tls_config(tls.build());
        let (agent, cluster) = (agent.build().into(), config.fleet_cluster.clone());
        Ok(Self { agent, server: url.server, authorization, timeout, database: url.database, cluster })
    }

    /// Without the user.
    pub fn url(&self) -> String {
        format!("{}/{}", self.server, self.database)
    }

    /// A table's full name.
    pub(super) fn table(&self, name: &str) -> String {
        format!("`{}`.{name}", self.database)
    }

    pub(super) fn execute(&self, sql: &str) -> Result<()> {
        self.post(&[("wait_end_of_query", "1")], sql.as_bytes()).and_then(|reply| self.drain(reply))
    }

    /// Returns once every shard has its rows. After an error, any of them may have been stored.
    pub(super) fn insert(&self, table: &str, columns: &str, rows: &Rows) -> Result<()> {
        if rows.0.is_empty() {
            return Ok(());
        }
        let sql = format!("INSERT INTO {} ({columns}) FORMAT RowBinary", self.table(table));
        self.drain(self.post(&[("query", &sql), ("insert_distributed_sync", "1")], &rows.0)?)
    }

    /// `each` must read all the columns of one row.
    pub(super) fn select(&self, sql: &str, mut each: impl FnMut(&mut Results) -> Result<()>) -> Result<()> {
        tracing::debug!("asking ClickHouse: {sql}");
        let reply = self.post(&SELECTING, format!("{sql} FORMAT RowBinary").as_bytes())?;
        let mut results = Reader(BufReader::with_capacity(1 << 16, reply));
        let mut read = || {
            while results.has_more()? {
                each(&mut results)?;
            }
            anyhow::Ok(())
        };
        read().with_context(|| format!("cannot read the reply of {}; is that ClickHouse's HTTP port?", self.server))
    }

    pub(super) fn collect<T>(&self, sql: &str, mut row: impl FnMut(&mut Results) -> Result<T>) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.select(sql, |results| row(results).map(|row| rows.push(row))).map(|()| rows)
    }

    fn drain(&self, mut reply: BodyReader<'static>) -> Result<()> {
        std::io::copy(&mut reply, &mut std::io::sink()).map(drop).map_err(|error| self.unreachable(error.into()))
    }

    fn post(&self, settings: &[(&str, &str)], body: &[u8]) -> Result<BodyReader<'static>> {
        let mut request = self.agent.post(format!("{}/", self.server)).query_pairs(settings.iter().copied());
        if let Some(authorization) = &self.authorization {
            request = request.header("Authorization", authorization);
        }
        let response = request.send(body).map_err(|error| self.unreachable(error))?;
        let (status, reply) = (response.status(), response.into_body().into_reader());
        if status == 200 {
            return Ok(reply);
        }
        let mut said = Vec::new();
        // The status says enough if the rest is lost.
        let _ = reply.take(MAX_ERROR_BYTES).read_to_end(&mut said);
        let said = String::from_utf8_lossy(&said);
        let first_line = printable(said.lines().next().unwrap_or_default());
        bail!("{} answered {status}: {first_line}{}", self.server, fix(&said))
    }

    fn unreachable(&self, error: ureq::Error) -> anyhow::Error {
        let (server, said) = (&self.server, error.to_string());
        let fix = match error {
            ureq::Error::Timeout(_) => {
                return anyhow!("{server} did not answer within {} s; see to its load", self.timeout.as_secs());
            }
            _ if said.contains("certificate") => "name the authority that signed for this host by `fleet_ca_file`",
            _ => "check that ClickHouse runs, and that this is its HTTP port",
        };
        anyhow!("cannot reach {server} ({}); {fix}", printable(&said))
    }
}

/// Goes by the numbers in ClickHouse's `ErrorCodes.cpp`, which never change.
fn fix(said: &str) -> &'static str {
    let code = said.strip_prefix("Code: ").and_then(|rest| rest.split(['.', ',']).next()?.parse::<u32>().ok());
    match code {
        Some(192..=195 | 516) => "; check the user in the URL, and `fleet_password_file`",
        Some(164 | 291 | 497) => "; give this user the rights that docs/fleet.md lists",
        Some(243) => "; free some of its disk, as by dropping old days",
        Some(209 | 210 | 279) => "; a shard is down, so start it",
        Some(139) => "; a cluster's tables are made ON CLUSTER, which needs ZooKeeper or Keeper",
        Some(_) => "",
        None => "; check that this is ClickHouse's HTTP port",
    }
}

fn read_password(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("cannot read the password file {}", path.display()))?;
    Ok(decode_file(&bytes).trim_end_matches(['\r', '\n']).into())
}

fn read_authorities(path: &Path) -> Result<RootCerts> {
    let bytes = fs::read(path).with_context(|| format!("cannot read the CA file {}", path.display()))?;
    let certificate = |item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None };
    let certificates: Vec<_> = parse_pem(&bytes).filter_map(certificate).collect();
    ensure!(!certificates.is_empty(), "{} has no certificate; it must be in PEM form", path.display());
    Ok(RootCerts::new_with_certs(&certificates))
}
