//! What the lab's origin answers.

use std::io::{self, Write};
use std::ops::Range;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

const REPLY_HEADER: &str = "X-Lab-Reply";
static FILLER: [u8; 64 << 10] = [b'x'; 64 << 10];

/// What the origin is to answer, should the request reach it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reply {
    /// A redirect also gets a `Location`.
    pub status: u16,
    pub size: u64,
    pub content_type: String,
    /// Once this has passed, Squid revalidates, and gets a 304 unless `version` has changed.
    pub fresh_seconds: u64,
    pub states_lifetime: bool,
    pub version: u32,
    /// More header lines, each with its ending.
    pub headers: String,
    /// The value of `Vary`, if not empty.
    pub vary: String,
    pub no_store: bool,
    /// Sends no lifetime and no validator, and never a 304.
    pub is_bare: bool,
    /// Sends no `Content-Length`.
    pub chunked: bool,
    /// How far the origin pushes Squid's clock before it answers.
    pub fetch_ms: u32,
}

/// The head of a request.
pub(super) struct Asked<'a>(pub &'a str);

impl Asked<'_> {
    pub fn url(&self) -> &str {
        self.0.split(' ').nth(1).unwrap_or_default()
    }

    fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.0.lines().filter_map(|line| line.split_once(": "));
        headers.find(|header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1)
    }

    /// Only the form `bytes=0-99`.
    fn range(&self) -> Option<Range<u64>> {
        let (first, last) = self.header("Range")?.strip_prefix("bytes=")?.split_once('-')?;
        Some(first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?)
    }
}

impl Reply {
    /// A cacheable reply that stays fresh for a year.
    pub fn sized(size: u64) -> Self {
        Self {
            status: 200,
            size,
            content_type: "application/octet-stream".into(),
            fresh_seconds: 365 * 86_400,
            states_lifetime: true,
            version: 0,
            headers: String::new(),
            vary: String::new(),
            no_store: false,
            is_bare: false,
            chunked: false,
            fetch_ms: 0,
        }
    }

    /// The same with `Vary: Accept-Encoding`.
    pub fn varying(size: u64) -> Self {
        Self { vary: "Accept-Encoding".into(), ..Self::sized(size) }
    }

    /// The request header that asks for this reply. Without it, the reply is `sized(1000)`.
    pub fn header(&self) -> String {
        format!("{REPLY_HEADER}: {}", serde_json::to_string(self).unwrap_or_default())
    }

    pub(super) fn prescribed_by(asked: &Asked<'_>) -> Self {
        asked.header(REPLY_HEADER).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_else(|| Self::sized(1000))
    }

    fn etag(&self) -> String {
        format!("\"{}\"", self.version)
    }

    fn range(&self, asked: &Asked<'_>) -> Option<Range<u64>> {
        asked.range().filter(|range| self.status == 200 && range.start < range.end && range.end <= self.size)
    }

    /// The bytes of body to send. `None` if the asker's copy is still good.
    pub(super) fn part(&self, asked: &Asked<'_>) -> Option<Range<u64>> {
        let by_date = asked.header("If-Modified-Since").is_some();
        let is_unchanged = asked.header("If-None-Match").map_or(by_date, |etag| etag == self.etag());
        (!is_unchanged || self.is_bare).then(|| self.range(asked).unwrap_or(0..self.size))
    }

    /// The body is filler unless there is `content`.
    pub(super) fn write(
        &self,
        out: &mut impl Write,
        asked: &Asked<'_>,
        now: DateTime<Utc>,
        content: Option<&[u8]>,
    ) -> io::Result<()> {
        let (part, range) = (self.part(asked), self.range(asked));
        let status = part.as_ref().map_or(304, |_| if range.is_some() { 206 } else { self.status });
        let date = now.format("%a, %d %b %Y %H:%M:%S GMT");
        let storing = if self.no_store { "no-store".into() } else { format!("max-age={}", self.fresh_seconds) };
        write!(out, "HTTP/1.1 {status} Lab\r\nDate: {date}\r\n{}", self.headers)?;
        if !self.is_bare && self.states_lifetime {
            write!(out, "Cache-Control: {storing}\r\n")?;
        }
        if !self.is_bare {
            write!(out, "ETag: {}\r\n", self.etag())?;
            write!(out, "Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT\r\n")?;
        }
        if !self.vary.is_empty() {
            write!(out, "Vary: {}\r\n", self.vary)?;
        }
        let Some(part) = part else { return write!(out, "\r\n") };
        if (300..400).contains(&status) && !self.headers.contains("Location:") {
            write!(out, "Location: http://moved.example/\r\n")?;
        } else if range.is_some() {
            write!(out, "Content-Range: bytes {}-{}/{}\r\n", part.start, part.end - 1, self.size)?;
        }
        if !self.content_type.is_empty() {
            write!(out, "Content-Type: {}\r\n", self.content_type)?;
        }
        let length = part.end - part.start;
        match self.chunked {
            true => write!(out, "Transfer-Encoding: chunked\r\n\r\n{length:x}\r\n")?,
            false => write!(out, "Content-Length: {length}\r\n\r\n")?,
        }
        match content {
            Some(content) => out.write_all(&content[part.start as usize..part.end as usize])?,
            None => (0..length)
                .step_by(FILLER.len())
                .try_for_each(|sent| out.write_all(&FILLER[..(length - sent).min(FILLER.len() as u64) as usize]))?,
        }
        match (self.chunked, length) {
            (false, _) => Ok(()),
            (true, 0) => write!(out, "\r\n"),
            (true, _) => write!(out, "\r\n0\r\n\r\n"),
        }
    }
}
