//! Removes objects from Squid's cache.

use std::io::{self, ErrorKind};

use anyhow::{Context, Result};
use encoding_rs::mem::{encode_latin1_lossy, is_str_latin1};

use super::Control;
use super::control::varying_header;
use super::http::Connection;

/// A method that Squid does not know, and for which it therefore drops its copy of the URL (RFC 9111, 4.4).
pub(super) const EVICT: &str = "EVICT";
/// Few enough that the replies fit in the socket's buffer while the requests are still being sent.
const PIPELINE: usize = 32;

/// A vary mark here names one header, as in `accept-encoding="gzip"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purge<'a> {
    Object(&'a str),
    Variant {
        url: &'a str,
        vary_mark: &'a str,
    },
    /// What tells Squid that the URL has variants. Without it, none of them can be hit.
    Marker {
        url: &'a str,
        vary_mark: &'a str,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PurgeOutcome {
    Removed,
    /// Squid does not hold it, or the URL is none that Squid could hold.
    Absent,
    /// Squid's access rules, or a wrong secret, stood in the way.
    Refused,
}

/// How one variant is removed. Squid keys it by its URL with the vary mark straight after.
#[derive(Clone, Copy, PartialEq, Eq)]
enum VariantWay {
    /// For Squid 6 and later, on which a purge that repeats the header removes only the marker.
    PurgeKey,
    /// For Squid 5, which reads what it purges and would log that the URLs differ. It does not say what it found.
    EvictKey,
    /// For Squid 5 where `squid.conf` does not allow that. The marker goes too.
    RepeatHeader,
}

/// Purges over one connection, which it keeps open and reopens as needed.
pub struct Purger {
    control: Control,
    connection: Option<Connection>,
    variant_way: Option<VariantWay>,
}

impl Purger {
    pub fn new(control: Control) -> Self {
        Self { control, connection: None, variant_way: None }
    }

    /// One outcome for each purge, in order. After an error, any of them may have been carried out.
    pub fn purge(&mut self, purges: &[Purge<'_>]) -> Result<Vec<PurgeOutcome>> {
        if self.variant_way.is_none() && purges.iter().any(|purge| matches!(purge, Purge::Variant { .. })) {
            self.variant_way = Some(self.find_variant_way()?);
        }
        let mut outcomes = vec![PurgeOutcome::Absent; purges.len()];
        self.send(purges, &mut outcomes, |url| Some(url.into()))?;
        // The log reader takes bytes that are not UTF-8 as Latin-1, and Squid knows only the bytes.
        self.send(purges, &mut outcomes, |url| {
            (!url.is_ascii() && is_str_latin1(url)).then(|| encode_latin1_lossy(url).into_owned())
        })?;
        Ok(outcomes)
    }

    fn find_variant_way(&mut self) -> Result<VariantWay> {
        if self.control.major_version().is_none_or(|version| version >= 6) {
            return Ok(VariantWay::PurgeKey);
        }
        self.variant_way = Some(VariantWay::EvictKey);
        let probe = self.purge(&[Purge::Variant { url: "http://inkling-probe.invalid/", vary_mark: "accept" }]);
        self.variant_way = None;
        Ok(if probe? == [PurgeOutcome::Removed] { VariantWay::EvictKey } else { VariantWay::RepeatHeader })
    }

    /// Tries those purges that have found nothing so far, with the URL as `spell` writes it.
    fn send(
        &mut self,
        purges: &[Purge<'_>],
        outcomes: &mut [PurgeOutcome],
        spell: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Result<()> {
        let open = purges.iter().zip(outcomes).filter(|(_, outcome)| **outcome == PurgeOutcome::Absent);
        let mut requests: Vec<_> =
            open.filter_map(|(&purge, outcome)| Some((self.request(purge, &spell)?, outcome))).collect();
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

    fn request(&self, purge: Purge<'_>, spell: impl Fn(&str) -> Option<Vec<u8>>) -> Option<Vec<u8>> {
        let (method, url, suffix, header) = match (purge, self.variant_way) {
            (Purge::Object(url), _) => ("PURGE", url, "", None),
            // Squid 5 removes a marker only for a request that has the header.
            (Purge::Marker { url, vary_mark }, _) => {
                ("PURGE", url, "", Some(format!("{}: inkling", vary_mark.split('=').next()?)))
            }
            (Purge::Variant { url, vary_mark }, Some(VariantWay::RepeatHeader)) => {
                ("PURGE", url, "", varying_header(vary_mark))
            }
            (Purge::Variant { url, vary_mark }, Some(VariantWay::EvictKey)) => {
                (EVICT, url, vary_mark, Some("Cache-Control: only-if-cached".into()))
            }
            (Purge::Variant { url, vary_mark }, _) => ("PURGE", url, vary_mark, None),
        };
        self.control.request(method, &[spell(url)?, suffix.into()].concat(), header.as_slice())
    }
}

fn exchange(
    connection: &mut Connection,
    requests: &mut [(Vec<u8>, &mut PurgeOutcome)],
    done: &mut usize,
) -> io::Result<()> {
    connection.send(&requests.iter().flat_map(|request| &request.0).copied().collect::<Vec<_>>())?;
    for (request, outcome) in requests {
        **outcome = match connection.receive(&mut io::sink())?.status {
            200 => PurgeOutcome::Removed,
            // `only-if-cached` has kept it from going any further.
            504 if request.starts_with(EVICT.as_bytes()) => PurgeOutcome::Removed,
            400 | 404 | 414 => PurgeOutcome::Absent,
            _ => PurgeOutcome::Refused,
        };
        *done += 1;
    }
    Ok(())
}
