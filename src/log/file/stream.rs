//! A file's text, whatever it was compressed or encoded with. The content decides, not the name.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use encoding_rs_io::DecodeReaderBytesBuilder;
use liblzma::stream::{CONCATENATED, Stream as XzStream};

use crate::text::utf16_encoding;

/// Twice what `xz -9` needs, and what `zstd --long` does.
const MAX_DECODER_MEMORY: u64 = 128 << 20;
/// An archive of an archive happens by accident; a deeper one does not.
const MAX_LAYERS: usize = 3;
const SNIFFED_BYTES: u64 = 16;
const GUARD_BYTES: usize = 512;

type Input = Box<dyn Read + Send>;

/// The error of a read that finds other content than the read before it left.
#[derive(Debug)]
pub struct Replaced;

impl std::fmt::Display for Replaced {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("it was truncated or rewritten while it was being read")
    }
}

impl std::error::Error for Replaced {}

/// An open file or pipe. A file can be read many times, and stays the same one when it is renamed.
#[derive(Clone)]
pub struct Origin {
    file: Arc<File>,
    is_pipe: bool,
    /// The part of the file that is meant, for a member of an archive.
    part: Option<Range<u64>>,
    position: Arc<AtomicU64>,
}

impl Origin {
    /// `-` is standard input.
    pub fn open(path: &Path) -> io::Result<Self> {
        let is_stdin = path == Path::new("-");
        let file = if is_stdin { io::stdin().as_fd().try_clone_to_owned()?.into() } else { File::open(path)? };
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(io::Error::other("it is a folder; name the logs in it, as in access.log*"));
        }
        Ok(Self {
            file: Arc::new(file),
            is_pipe: is_stdin || !metadata.is_file(),
            part: None,
            position: Arc::default(),
        })
    }

    pub(super) fn within(file: Arc<File>, part: Range<u64>) -> Self {
        Self { file, is_pipe: false, part: Some(part), position: Arc::default() }
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let Range { start, end } = self.part.clone().unwrap_or(0..u64::MAX);
        let length = (end - start).saturating_sub(position).min(buffer.len() as u64) as usize;
        self.file.read_at(&mut buffer[..length], start + position)
    }

    pub fn is_pipe(&self) -> bool {
        self.is_pipe
    }

    pub fn metadata(&self) -> io::Result<std::fs::Metadata> {
        self.file.metadata()
    }

    pub fn is_deleted(&self) -> bool {
        self.metadata().is_ok_and(|metadata| metadata.nlink() == 0)
    }

    /// The size on disk; zero for a pipe.
    pub fn size(&self) -> u64 {
        match &self.part {
            Some(part) => part.end - part.start,
            None if self.is_pipe => 0,
            None => self.metadata().map_or(0, |metadata| metadata.len()),
        }
    }

    /// How far on disk the latest read got.
    pub fn position(&self) -> u64 {
        self.position.load(Ordering::Relaxed)
    }

    /// The bytes on disk from `position` on.
    pub(super) fn bytes_from(&self, position: u64) -> Input {
        if self.is_pipe {
            return Box::new(self.file.clone());
        }
        Box::new(Guarded { origin: self.clone(), position, guard: Vec::new() })
    }

    /// The text from its start, and whether that is the bytes on disk as they stand.
    pub(super) fn text(&self) -> io::Result<(Input, bool)> {
        let (input, head, is_plain) = self.unwrapped()?;
        match utf16_encoding(&head) {
            Some(encoding) => {
                Ok((Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(input)), false))
            }
            None => Ok((input, is_plain)),
        }
    }

    pub(super) fn decompressed(&self) -> io::Result<Input> {
        Ok(self.unwrapped()?.0)
    }

    /// The bytes under any compression, the first few of them, and whether there was none.
    fn unwrapped(&self) -> io::Result<(Input, Vec<u8>, bool)> {
        let mut input = self.bytes_from(0);
        for layer in 0..=MAX_LAYERS {
            let mut head = Vec::new();
            input.by_ref().take(SNIFFED_BYTES).read_to_end(&mut head)?;
            let whole = Cursor::new(head.clone()).chain(input);
            let buffered = |whole| BufReader::with_capacity(64 << 10, whole);
            input = match head[..] {
                [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(buffered(whole))),
                [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(buffered(whole))),
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    let stream = XzStream::new_stream_decoder(MAX_DECODER_MEMORY, CONCATENATED)?;
                    Box::new(liblzma::bufread::XzDecoder::new_stream(buffered(whole), stream))
                }
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    Box::new(zstd::Decoder::with_buffer(buffered(whole))?)
                }
                [b'P', b'K', 3, 4, ..] => {
                    return Err(io::Error::other(
                        "it is a zip archive, which is read only as a file of its own; name it",
                    ));
                }
                _ => return Ok((Box::new(whole), head, layer == 0)),
            };
        }
        Err(io::Error::other("it is compressed many times over; decompress it first"))
    }
}

/// Reads on from a position, and fails with [`Replaced`] if the bytes before it have changed.
/// A size check alone would miss a file that was truncated and has grown back.
struct Guarded {
    origin: Origin,
    position: u64,
    guard: Vec<u8>,
}

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.origin.read_at(buffer, self.position)?;
        // Checked after the read, so that a truncation between the two cannot go unseen.
        let now = &mut [0; GUARD_BYTES][..self.guard.len()];
        let found = self.origin.read_at(now, self.position - self.guard.len() as u64)?;
        if now[..found] != self.guard {
            return Err(io::Error::other(Replaced));
        }
        self.guard.extend_from_slice(&buffer[count.saturating_sub(GUARD_BYTES)..count]);
        self.guard.drain(..self.guard.len().saturating_sub(GUARD_BYTES));
        self.position += count as u64;
        self.origin.position.store(self.position, Ordering::Relaxed);
        Ok(count)
    }
}
