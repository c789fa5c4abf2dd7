//! Splits a file into lines in bounded memory.

use std::io::{self, ErrorKind, Read};

use xxhash_rust::xxh3::xxh3_64;

use super::Origin;

/// Above the longest line that Squid writes: two 64 KB headers, with every byte escaped.
pub const MAX_LINE_BYTES: usize = 1 << 20;
/// A line that goes on for this long is a decompression bomb, and its file is given up.
const MAX_SKIPPED_BYTES: u64 = 2 << 30;
/// Small enough to stay in the processor's cache.
const BUFFER_BYTES: usize = 128 << 10;
/// How much of the text before a position vouches for it.
const TRAIL_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Newline,
    /// A run of NUL bytes, as a crash or `copytruncate` leaves.
    Hole,
    /// The end of the file, for now.
    Unfinished,
    TooLong,
}

#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    /// Without its ending or a byte-order mark.
    pub text: &'a [u8],
    pub ending: Ending,
    pub number: u64,
}

impl Line<'_> {
    /// What a file is known by, if this is its first line that is more than a header.
    fn fingerprint(&self) -> Option<u64> {
        let is_record = self.text.iter().any(u8::is_ascii_digit) && !self.text.starts_with(b"#");
        (is_record || self.ending == Ending::TooLong).then(|| xxh3_64(self.text))
    }
}

pub struct Lines {
    origin: Origin,
    input: Box<dyn Read + Send>,
    is_plain: bool,
    /// `start..end` is unread, and up to [`TRAIL_BYTES`] before it are kept.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// The length and ending of the line that `peek` found.
    found: Option<(usize, Ending)>,
    /// Bytes passed so far of a line whose rest is unwanted.
    skipped: Option<u64>,
    offset: u64,
    count: u64,
    fingerprint: Option<u64>,
}

impl Lines {
    pub fn new(origin: &Origin) -> io::Result<Self> {
        let (input, is_plain) = origin.text()?;
        Ok(Self {
            origin: origin.clone(),
            input,
            is_plain,
            buffer: vec![0; BUFFER_BYTES],
            start: 0,
            end: 0,
            found: None,
            skipped: None,
            offset: 0,
            count: 0,
            fingerprint: None,
        })
    }

    /// The next line, which stays next until [`advance`](Self::advance). `None` at the end, for now.
    #[inline]
    pub fn peek(&mut self) -> io::Result<Option<Line<'_>>> {
        if self.found.is_none_or(|(_, ending)| ending == Ending::Unfinished) {
            self.found = self.find()?;
        }
        Ok(self.line())
    }

    #[inline]
    pub fn advance(&mut self) {
        if self.fingerprint.is_none() {
            self.fingerprint = self.line().and_then(|line| line.fingerprint());
        }
        let Some((length, ending)) = self.found.take() else { return };
        self.pass(length + usize::from(ending == Ending::Newline));
        self.skipped = matches!(ending, Ending::Unfinished | Ending::TooLong).then_some(0);
        self.count += 1;
    }

    /// Reads as far as the line that the file is known by, and gives its hash.
    pub fn identify(mut self) -> io::Result<Option<u64>> {
        const MAX_HEADER_LINES: u64 = 10_000;
        let is_archive = !self.is_plain;
        while self.fingerprint.is_none() && self.count < MAX_HEADER_LINES {
            match self.peek()? {
                Some(line) if line.ending != Ending::Unfinished || is_archive => self.advance(),
                _ => break,
            }
        }
        Ok(self.fingerprint)
    }

    /// Goes forward to `offset`, as if `count` lines were read. False if the file is shorter.
    pub fn skip_to(&mut self, offset: u64, count: u64, fingerprint: u64) -> io::Result<bool> {
        let trail_start = offset.saturating_sub(TRAIL_BYTES as u64);
        if self.is_plain && trail_start > self.offset {
            self.input = self.origin.bytes_from(trail_start);
            (self.start, self.end, self.offset) = (0, 0, trail_start);
        }
        while self.offset < offset {
            if self.start == self.end && !self.fill()? {
                return Ok(false);
            }
            self.pass((offset - self.offset).min((self.end - self.start) as u64) as usize);
        }
        let is_mid_line = self.buffer[..self.start].last().is_some_and(|byte| !matches!(byte, b'\n' | 0));
        (self.found, self.skipped) = (None, is_mid_line.then_some(0));
        (self.count, self.fingerprint) = (count, Some(fingerprint));
        Ok(true)
    }

    /// The whole lines that are at hand without reading more, from the next one on.
    pub fn at_hand(&self) -> &[u8] {
        let unread = &self.buffer[self.start..self.end];
        &unread[..memchr::memrchr(b'\n', unread).unwrap_or(unread.len())]
    }

    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// Whether the text is the bytes on disk, so that it can be followed as it grows.
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    /// Bytes of text before the next line.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// The fingerprint, even if the line that gives it is only the next one.
    pub fn fingerprint_or_next(&mut self) -> io::Result<Option<u64>> {
        if self.fingerprint.is_some() {
            return Ok(self.fingerprint);
        }
        Ok(self.peek()?.and_then(|line| line.fingerprint()))
    }

    /// A hash of the text just before [`offset`](Self::offset).
    pub fn trail(&self) -> u64 {
        xxh3_64(&self.buffer[self.start.saturating_sub(TRAIL_BYTES)..self.start])
    }

    /// Bytes on disk that are still to be read.
    pub fn unread_bytes(&self) -> u64 {
        self.origin.size().saturating_sub(if self.is_plain { self.offset } else { self.origin.position() })
    }

    #[inline]
    fn line(&self) -> Option<Line<'_>> {
        let (length, ending) = self.found?;
        let mut text = &self.buffer[self.start..self.start + length];
        while let [rest @ .., b'\r'] | [0xef, 0xbb, 0xbf, rest @ ..] = text {
            text = rest;
        }
        Some(Line { text, ending, number: self.count + 1 })
    }

    #[inline]
    fn find(&mut self) -> io::Result<Option<(usize, Ending)>> {
        let mut searched = 0;
        loop {
            let unread = &self.buffer[self.start..self.end];
            let stop = memchr::memchr2(b'\n', 0, &unread[searched..]).map(|at| searched + at);
            match (stop.map(|at| (at, unread[at])), self.skipped) {
                (Some((at, b'\n')), None) => return Ok(Some((at, Ending::Newline))),
                (Some((0, 0)), None) => self.pass(unread.iter().position(|&byte| byte != 0).unwrap_or(unread.len())),
                (Some((at, _)), None) => return Ok(Some((at, Ending::Hole))),
                (Some((at, _)), Some(_)) => {
                    self.pass(at + 1);
                    self.skipped = None;
                }
                (None, Some(skipped)) if skipped > MAX_SKIPPED_BYTES => {
                    return Err(io::Error::other("it has a line of over 2 GB, and no log has"));
                }
                (None, Some(skipped)) => {
                    self.skipped = Some(skipped + unread.len() as u64);
                    self.pass(unread.len());
                    if !self.fill()? {
                        return Ok(None);
                    }
                }
                (None, None) if unread.len() > MAX_LINE_BYTES => return Ok(Some((MAX_LINE_BYTES, Ending::TooLong))),
                (None, None) => {
                    searched = unread.len();
                    if !self.fill()? {
                        return Ok((searched > 0).then_some((searched, Ending::Unfinished)));
                    }
                    continue;
                }
            }
            searched = 0;
        }
    }

    fn pass(&mut self, bytes: usize) {
        self.start += bytes;
        self.offset += bytes as u64;
    }

    /// Reads more. False if there is no more, for now.
    fn fill(&mut self) -> io::Result<bool> {
        let dropped = self.start.saturating_sub(TRAIL_BYTES);
        self.buffer.copy_within(dropped..self.end, 0);
        (self.start, self.end) = (self.start - dropped, self.end - dropped);
        if self.end == self.buffer.len() {
            self.buffer.resize(TRAIL_BYTES + MAX_LINE_BYTES + 1, 0);
        }
        let limit = self.buffer.len().min(self.start + MAX_LINE_BYTES + 1);
        loop {
            match self.input.read(&mut self.buffer[self.end..limit]) {
                Ok(count) => {
                    self.end += count;
                    return Ok(count > 0);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}
