//! The loopback port on which Squid takes Inkling's purges and cache manager requests.

use std::fs::{self, File};
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::http::Connection;
use super::{Storage, StoreType};

pub(super) const SECRET_HEADER: &str = "X-Inkling-Secret";

/// Long enough for a busy Squid, short enough that a frozen one is noticed.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Control {
    pub address: SocketAddr,
    /// A whole header line, or nothing.
    pub(super) credentials: String,
}

impl Control {
    pub fn new(address: SocketAddr, secret_file: Option<&Path>) -> Result<Self> {
        let Some(path) = secret_file else { return Ok(Self { address, credentials: String::new() }) };
        let text = fs::read_to_string(path).with_context(|| format!("cannot read the secret in {}", path.display()))?;
        let secret = text.trim();
        ensure!(
            !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic()),
            "{} must hold one word, the secret; `inkling setup --apply` writes one",
            path.display()
        );
        Ok(Self { address, credentials: format!("{SECRET_HEADER}: {secret}\r\n") })
    }

    /// The content for a new secret file.
    pub fn new_secret() -> Result<String> {
        let mut random = [0; 16];
        File::open("/dev/urandom")?.read_exact(&mut random)?;
        Ok(format!("{:032x}\n", u128::from_ne_bytes(random)))
    }

    /// What the cache manager says of Squid's stores.
    pub fn storage(&self) -> Result<Storage> {
        let mut storage = Storage::parse(&self.page("storedir")?)?;
        if storage.stores.iter().all(|store| store.kind == StoreType::Memory && store.capacity_bytes == 0) {
            storage.read_memory(&self.page("info")?);
        }
        Ok(storage)
    }

    /// One page of the cache manager.
    pub fn page(&self, name: &str) -> Result<String> {
        let request = format!("GET /squid-internal-mgr/{name} HTTP/1.0\r\n{}\r\n", self.credentials);
        let (mut connection, mut body) = (self.connect()?, Vec::new());
        let response = connection.send(request.as_bytes()).and_then(|()| connection.receive(&mut body));
        let status = response.with_context(|| format!("no answer from Squid at {}", self.address))?.status;
        ensure!(
            status == 200,
            "Squid at {} refused the cache manager's `{name}` page with status {status}; `inkling doctor` says why",
            self.address
        );
        Ok(String::from_utf8_lossy(&body).into_owned())
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        Connection::open(self.address, TIMEOUT)
            .with_context(|| format!("cannot reach Squid's control port {}", self.address))
    }
}
