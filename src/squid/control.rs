//! The loopback port on which Squid takes Inkling's purges and cache manager requests.

use std::fs::{self, File};
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;

use super::http::Connection;
use super::{SquidConf, Storage, StoreType};

pub(super) const SECRET_HEADER: &str = "X-Inkling-Secret";
/// The pages of the cache manager that Inkling reads.
pub(super) const PAGES: [&str; 2] = ["storedir", "info"];

/// Squid's own limit on a URL.
const MAX_FIELD: usize = 8192;
/// Long enough for a busy Squid, short enough that a frozen one is noticed.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Control {
    pub address: SocketAddr,
    secret: Option<String>,
    /// The pages that have a `cachemgr_passwd`, each with it.
    passwords: Vec<(&'static str, String)>,
}

impl Control {
    pub fn new(address: SocketAddr, secret_file: Option<&Path>) -> Result<Self> {
        Ok(Self { address, secret: secret_file.map(Self::read_secret).transpose()?, passwords: Vec::new() })
    }

    /// Takes the cache manager's passwords from `squid.conf`.
    pub fn with_conf(self, conf: Option<&SquidConf>) -> Self {
        let password = |page| Some((page, conf?.manager_password(page).filter(|word| word != "disable")?));
        Self { passwords: PAGES.into_iter().filter_map(password).collect(), ..self }
    }

    pub fn read_secret(path: &Path) -> Result<String> {
        let text = fs::read_to_string(path).with_context(|| format!("cannot read the secret in {}", path.display()))?;
        let secret = text.trim();
        ensure!(
            !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic()),
            "{} must hold one word, the secret; delete it, and `inkling setup --apply` writes a new one",
            path.display()
        );
        Ok(secret.into())
    }

    /// A whole header line, or nothing.
    fn credentials(&self) -> String {
        self.secret.as_ref().map(|secret| format!("{SECRET_HEADER}: {secret}\r\n")).unwrap_or_default()
    }

    /// `None` if the text, which comes from a log, could be read as more than a URL and these headers.
    pub(super) fn request(&self, method: &str, target: &[u8], headers: &[String]) -> Option<Vec<u8>> {
        let is_inert = |text: &[u8]| text.len() <= MAX_FIELD && !text.iter().any(u8::is_ascii_control);
        let scheme = target.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        let is_url = scheme > 0 && target[scheme..].starts_with(b"://") && is_inert(target);
        (is_url && headers.iter().all(|line| is_inert(line.as_bytes()))).then(|| {
            let headers = headers.iter().fold(self.credentials(), |all, line| all + line + "\r\n");
            [method.as_bytes(), b" ", target, b" HTTP/1.1\r\n", headers.as_bytes(), b"\r\n"].concat()
        })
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

    /// `None` if the cache manager does not tell.
    pub(super) fn major_version(&self) -> Option<u32> {
        self.page("info").ok()?.split_once("Version ")?.1.split('.').next()?.parse().ok()
    }

    /// One page of the cache manager.
    pub fn page(&self, name: &str) -> Result<String> {
        // With `collapsed_forwarding on`, Squid 5 would answer from a stored copy of the page.
        let mut request =
            format!("GET /squid-internal-mgr/{name} HTTP/1.0\r\nCache-Control: no-cache\r\n{}", self.credentials());
        if let Some((_, password)) = self.passwords.iter().find(|(page, _)| *page == name) {
            request += &format!("Authorization: Basic {}\r\n", BASE64_STANDARD.encode(format!("inkling:{password}")));
        }
        request += "\r\n";
        let (mut connection, mut body) = (self.connect()?, Vec::new());
        let response = connection.send(request.as_bytes()).and_then(|()| connection.receive(&mut body));
        let status = response.with_context(|| format!("no answer from Squid at {}", self.address))?.status;
        let cause = match status {
            200 => return Ok(String::from_utf8_lossy(&body).into_owned()),
            401 => "it wants another `cachemgr_passwd` than the one that `squid_conf` gives",
            403 => "the secret is not the one that it read, or an `http_access` or `http_reply_access` rule denies it",
            404 => "`cachemgr_passwd` disables it",
            _ => "its cache.log may say why",
        };
        bail!("Squid at {} refused the cache manager's `{name}` page with status {status}: {cause}", self.address)
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        Connection::open(self.address, TIMEOUT)
            .with_context(|| format!("cannot reach Squid's control port {}", self.address))
    }
}

/// The request header that picks the variant with a mark such as `accept-encoding="gzip"`.
pub(super) fn varying_header(vary_mark: &str) -> Option<String> {
    let (name, value) = vary_mark.split_once('=')?;
    Some(format!("{name}: {}", percent_decode_str(value.trim_matches('"')).decode_utf8_lossy()))
}
