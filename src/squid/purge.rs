//! Removes objects from Squid's cache.

use std::io::{self, ErrorKind};

use anyhow::{Context, Result};
use encoding_rs::mem::{encode_latin1_lossy, is_str_latin1};

use super::Control;
use super::http::Connection;

/// Few enough that the replies fit in the socket's buffer while the requests are still being sent.
const PIPELINE: usize = 32;
/// Squid's own limit on a URL.
const MAX_FIELD: usize = 8192;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Purge<'a> {
    pub url: &'a str,
    /// That of the request which stored the object, if its reply had `Vary`; otherwise empty.
    pub accept_encoding: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PurgeOutcome {
    Removed,
    /// Squid does not hold it, or the URL is none that Squid could hold.
    Absent,
    /// Squid's access rules, or a wrong secret, stood in the way.
    Refused,
}

/// Purges over one connection, which it keeps open and reopens as needed.
pub struct Purger {
    control: Control,
    connection: Option<Connection>,
}

impl Purger {
    pub fn new(control: Control) -> Self {
        Self { control, connection: None }
    }

    /// One outcome for each purge, in order. After an error, any of them may have been carried out.
    pub fn purge(&mut self, purges: &[Purge<'_>]) -> Result<Vec<PurgeOutcome>> {
        let mut outcomes = vec![PurgeOutcome::Absent; purges.len()];
        self.send(purges, &mut outcomes, |url| Some(url.into()))?;
        // The log reader takes bytes that are not UTF-8 as Latin-1, and Squid knows only the bytes.
        self.send(purges, &mut outcomes, |url| {
            (!url.is_ascii() && is_str_latin1(url)).then(|| encode_latin1_lossy(url).into_owned())
        })?;
        Ok(outcomes)
    }

    /// Tries those purges that have found nothing so far, with the URL as `spell` writes it.
    fn send(
        &mut self,
        purges: &[Purge<'_>],
        outcomes: &mut [PurgeOutcome],
        spell: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Result<()> {
        let open = purges.iter().zip(outcomes).filter(|(_, outcome)| **outcome == PurgeOutcome::Absent);
        let mut requests: Vec<_> = open
            .filter_map(|(purge, outcome)| Some((self.request(&spell(purge.url)?, purge.accept_encoding)?, outcome)))
            .collect();
        let mut done = 0;
        while done < requests.len() {
            let reused = self.connection.is_some();
            let mut connection = self.connection.take().map_or_else(|| self.control.connect(), Ok)?;
            let (start, end) = (done, requests.len().min(done + PIPELINE));
            match exchange(&mut connection, &mut requests[start..end], &mut done) {
                Ok(()) => self.connection = Some(connection),
                // Squid closes idle connections, and others after some errors.
                Err(error) if (reused || done > start) && error.kind() != ErrorKind::WouldBlock => {}
                Err(error) => {
                    return Err(error).with_context(|| format!("no answer from Squid at {}", self.control.address));
                }
            }
        }
        Ok(())
    }

    /// `None` if the text, which comes from a log, could be read as more than a URL and one header.
    fn request(&self, url: &[u8], accept_encoding: &str) -> Option<Vec<u8>> {
        let is_inert = |text: &[u8]| text.len() <= MAX_FIELD && !text.iter().any(u8::is_ascii_control);
        let scheme = url.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        if !(scheme > 0 && url[scheme..].starts_with(b"://") && is_inert(url) && is_inert(accept_encoding.as_bytes())) {
            return None;
        }
        let variant = match accept_encoding {
            "" => String::new(),
            value => format!("Accept-Encoding: {value}\r\n"),
        };
        let rest = format!(" HTTP/1.1\r\n{}{variant}\r\n", self.control.credentials);
        Some([b"PURGE ", url, rest.as_bytes()].concat())
    }
}

fn exchange(
    connection: &mut Connection,
    requests: &mut [(Vec<u8>, &mut PurgeOutcome)],
    done: &mut usize,
) -> io::Result<()> {
    connection.send(&requests.iter().flat_map(|request| &request.0).copied().collect::<Vec<_>>())?;
    for (_, outcome) in requests {
        **outcome = match connection.receive(&mut io::sink())?.status {
            200 => PurgeOutcome::Removed,
            400 | 404 | 414 => PurgeOutcome::Absent,
            _ => PurgeOutcome::Refused,
        };
        *done += 1;
    }
    Ok(())
}
