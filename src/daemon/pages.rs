//! Reads the structure of HTML pages from the copies that Squid holds. Only the counts are kept.

use std::io::Read;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use flate2::read::{MultiGzDecoder, ZlibDecoder};

use super::background;
use super::shared::{Shared, lock};
use crate::config::Config;
use crate::engine::pages::{MAX_PAGE_BYTES, WantedPage};
use crate::features::{ContentKind, Structure};
use crate::squid::Control;
use crate::store::Store;
use crate::store::pages::PageReading;
use crate::text::printable;

const IDLE: Duration = Duration::from_secs(60);
/// Readings are saved once there are so many, or the first has waited so long.
const BATCH: usize = 64;
const SAVE_AFTER: Duration = Duration::from_secs(1);
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
/// What the database has not taken is kept up to this many readings.
const MAX_UNSAVED: usize = 1 << 14;
/// HTTP allows a zstd window of 8 MB (RFC 9659).
const MAX_ZSTD_WINDOW_LOG: u32 = 23;

/// Returns only when the daemon stops.
pub fn read_pages(shared: &Shared) {
    let (mut unsaved, mut said) = (Unsaved::default(), None);
    while shared.is_running() {
        let mut engine = shared.engine();
        let (page, config, note) = (engine.next_page(), engine.config.clone(), engine.page_note());
        drop(engine);
        if note != said {
            note.iter().for_each(|note| tracing::warn!("{note}"));
            said = note;
        }
        match page {
            Some(page) => {
                let started = Instant::now();
                read_page(page, &config, shared).into_iter().for_each(|reading| unsaved.add(reading));
                sleep((Duration::from_secs(1) / config.page_read_rate).saturating_sub(started.elapsed()));
            }
            None => shared.for_pages.wait(if unsaved.readings.is_empty() { IDLE } else { SAVE_AFTER }),
        }
        if unsaved.is_due() {
            unsaved.save(shared);
        }
    }
    unsaved.save(shared);
}

fn read_page(page: WantedPage, config: &Config, shared: &Shared) -> Option<PageReading> {
    let structure = background::run(|| structure_of(&page, config)).inspect_err(|error| {
        let without_query = page.url.split('?').next().unwrap_or_default();
        tracing::debug!("passing over the page {}: {error:#}", printable(without_query));
    });
    let (url, requested_ms, structure) = (page.key.url, page.requested_ms, structure.ok());
    shared.engine().settle_page(page, structure);
    Some(PageReading { url, requested_ms, structure: structure? })
}

fn structure_of(page: &WantedPage, config: &Config) -> Result<Structure> {
    let control = Control::new(config.control_port.context("no control port")?, config.secret_file.as_deref())?;
    let copy = control.cached_copy(&page.url, &page.vary_mark)?.context("Squid serves no copy of it")?;
    let kind = copy.head.header("Content-Type").and_then(ContentKind::of_media_type);
    ensure!(kind.is_none_or(|kind| kind == ContentKind::Html), "it is not HTML");
    let (encoding, mut body) = (copy.head.header("Content-Encoding").unwrap_or_default().to_owned(), Vec::new());
    copy.read_body(MAX_PAGE_BYTES, &mut body)?.context("it is too large")?;
    Ok(Structure::of_html(&unpack(&body, &encoding)?))
}

/// Gives only the start of a page that unpacks to more than the limit.
fn unpack(body: &[u8], encoding: &str) -> Result<Vec<u8>> {
    let reader: Box<dyn Read> = match &*encoding.trim().to_ascii_lowercase() {
        "" | "identity" => Box::new(body),
        "gzip" | "x-gzip" => Box::new(MultiGzDecoder::new(body)),
        "deflate" => Box::new(ZlibDecoder::new(body)),
        "zstd" => {
            let mut decoder = zstd::Decoder::with_buffer(body)?;
            decoder.window_log_max(MAX_ZSTD_WINDOW_LOG)?;
            Box::new(decoder)
        }
        other => bail!("its encoding `{}` is unknown", printable(other)),
    };
    let mut html = Vec::new();
    reader.take(MAX_PAGE_BYTES).read_to_end(&mut html).context("it does not unpack")?;
    Ok(html)
}

#[derive(Default)]
struct Unsaved {
    readings: Vec<PageReading>,
    /// How many have come since the last attempt to save, and when the wait began.
    fresh: usize,
    since: Option<Instant>,
}

impl Unsaved {
    fn add(&mut self, reading: PageReading) {
        if self.readings.len() < MAX_UNSAVED {
            self.readings.push(reading);
            self.fresh += 1;
            self.since.get_or_insert_with(Instant::now);
        }
    }

    fn is_due(&self) -> bool {
        self.fresh >= BATCH || self.since.is_some_and(|since| since.elapsed() >= SAVE_AFTER)
    }

    /// The recorder reports trouble with the database.
    fn save(&mut self, shared: &Shared) {
        let can_save = !self.readings.is_empty() && lock(&shared.recording).fault.is_none();
        let add = || Store::open_existing_waiting(&shared.config().db, LOCK_TIMEOUT)?.add_page_readings(&self.readings);
        if can_save && add().is_ok() {
            self.readings.clear();
        }
        (self.fresh, self.since) = (0, (!self.readings.is_empty()).then(Instant::now));
    }
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{GzEncoder, ZlibEncoder};

    use super::*;

    fn packed(html: &[u8]) -> [(&'static str, Vec<u8>); 3] {
        let all = |reader: &mut dyn Read| {
            let mut bytes = Vec::new();
            reader.read_to_end(&mut bytes).unwrap();
            bytes
        };
        [
            ("GZIP", all(&mut GzEncoder::new(html, Compression::fast()))),
            ("deflate", all(&mut ZlibEncoder::new(html, Compression::fast()))),
            ("zstd", zstd::encode_all(html, 1).unwrap()),
        ]
    }

    #[test]
    fn a_page_is_unpacked_up_to_the_limit() {
        for html in [b"<p>short".to_vec(), b"<br>".repeat(MAX_PAGE_BYTES as usize)] {
            for (encoding, body) in packed(&html) {
                let start = &html[..html.len().min(MAX_PAGE_BYTES as usize)];
                assert!(unpack(&body, encoding).unwrap() == start, "{encoding}");
            }
        }
    }

    #[test]
    fn packed_bytes_are_never_taken_for_html() {
        assert!(unpack(b"<p>", "br").unwrap_err().to_string().contains("`br` is unknown"));
        assert!(["gzip", "deflate", "zstd"].iter().all(|encoding| unpack(b"<p>not packed at all", encoding).is_err()));
    }
}
