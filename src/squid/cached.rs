//! Reads the copies that Squid already holds. No such request ever reaches an origin.

use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};

use super::Control;
use super::control::varying_header;
use super::http::{Connection, Response};

/// A stored reply whose head has been read.
pub struct CachedCopy {
    pub head: Response,
    connection: Connection,
}

impl Control {
    /// `None` unless Squid holds a 200 under `url`, which may be a store ID, and serves it without asking the origin.
    pub fn cached_copy(&self, url: &str, vary_mark: &str) -> Result<Option<CachedCopy>> {
        let headers = ["Cache-Control: only-if-cached, max-stale".into(), "Connection: close".into()];
        let headers: Vec<String> = headers.into_iter().chain(varying_header(vary_mark)).collect();
        let Some(request) = self.request("GET", url.as_bytes(), &headers) else { return Ok(None) };
        let mut connection = self.connect()?;
        let head = connection.send(&request).and_then(|()| connection.receive_head());
        let head = head.with_context(|| format!("no answer from Squid at {}", self.address))?;
        Ok((head.status == 200).then_some(CachedCopy { head, connection }))
    }
}

impl CachedCopy {
    /// Copies the body, and returns its length. Stops with `None` past `max_bytes`.
    pub fn read_body(mut self, max_bytes: u64, body: &mut impl Write) -> io::Result<Option<u64>> {
        if self.head.content_length().is_some_and(|length| length > max_bytes) {
            return Ok(None);
        }
        match self.connection.receive_body(&self.head, &mut Bounded { body, left: max_bytes }) {
            Err(error) if error.kind() == ErrorKind::FileTooLarge => Ok(None),
            length => length.map(Some),
        }
    }
}

struct Bounded<'a, W> {
    body: &'a mut W,
    left: u64,
}

impl<W: Write> Write for Bounded<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.left = self.left.checked_sub(bytes.len() as u64).ok_or(ErrorKind::FileTooLarge)?;
        self.body.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.body.flush()
    }
}
