//! Reads logs once, merged in time order, counting nothing twice.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::decoder::{Bounds, Decoder, Pause, next_turn};
use super::file::{Lines, Origin};
use super::overlap::{Overlap, Recent, Seen};
use super::{Options, Request, Summary};

/// Files beyond these are closed until their turn, since each holds a descriptor and a decoder.
const MAX_WAITING_OPEN: usize = 2;

/// Reads all of `paths`. `progress` is told the bytes done and their total, as they are on disk.
pub fn read(
    paths: &[PathBuf],
    options: &Options,
    mut progress: impl FnMut(u64, u64),
    mut deliver: impl FnMut(&Request) -> Result<()>,
) -> Result<Summary> {
    let mut reader = Reader::open(paths, options)?;
    while reader.poll(1 << 15, &mut deliver)? > 0 {
        let (done, total) = reader.progress();
        progress(done, total);
    }
    Ok(reader.summary)
}

/// [`read`] in steps.
pub struct Reader {
    sources: Vec<Source>,
    /// Needed only with several files.
    recent: Option<Recent>,
    /// Each source's fingerprint, once known.
    fingerprints: Vec<Option<u64>>,
    summary: Summary,
}

struct Source {
    path: PathBuf,
    size: u64,
    /// `None` while it waits closed, and once it is finished.
    lines: Option<Lines>,
    /// The time of the next request; `None` once finished.
    head: Option<i64>,
    decoder: Decoder,
    overlap: Overlap,
}

impl Reader {
    /// Opens `paths` (`-` is standard input) and checks that each is a log.
    pub fn open(paths: &[PathBuf], options: &Options) -> Result<Self> {
        let mut summary = Summary::default();
        let mut sources: Vec<Source> = Vec::new();
        for path in paths {
            if path == Path::new("-") && sources.iter().any(|source| source.path == *path) {
                continue;
            }
            let mut source = Source::open(path, options).with_context(|| cannot_read(path))?;
            let mut bounds =
                Bounds { before_ms: i64::MIN, lines: usize::MAX, before_offset: u64::MAX, is_complete: true };
            source.pump(&mut bounds, &mut summary, &mut |_, _, _| Ok(()))?;
            if sources.iter().filter(|source| source.lines.is_some()).count() >= MAX_WAITING_OPEN {
                source.lines.take_if(|lines| !lines.origin().is_pipe() && lines.offset() == 0);
            }
            sources.push(source);
        }
        if sources.iter().all(|source| source.head.is_none()) {
            tracing::warn!("the input has no requests; after a rotation, name the older files too, as in access.log*");
        }
        sources.sort_by_key(|source| source.head);
        let recent = (sources.iter().filter(|source| source.head.is_some()).count() > 1).then(Recent::default);
        Ok(Self { fingerprints: vec![None; sources.len()], sources, recent, summary })
    }

    /// Reads about `max_lines` lines, and gives their number. Zero means that all is read.
    pub fn poll(&mut self, max_lines: usize, mut deliver: impl FnMut(&Request) -> Result<()>) -> Result<usize> {
        let mut done = 0;
        while done < max_lines {
            let Some((turn, before_ms)) = next_turn(self.sources.iter().map(|source| source.head)) else { break };
            let Self { sources, recent, fingerprints, summary } = self;
            let source = &mut sources[turn];
            fingerprints[turn] = source.reopened().with_context(|| cannot_read(&source.path))?;
            let mut count_and_deliver = |request: &Request, summary: &mut Summary| {
                deliver(request)?;
                summary.count(request);
                Ok(())
            };
            let budget = max_lines - done;
            let mut bounds = Bounds { before_ms, lines: budget, before_offset: u64::MAX, is_complete: true };
            source.pump(&mut bounds, summary, &mut |request, overlap, summary| {
                let Some(recent) = recent else { return count_and_deliver(request, summary) };
                let seen = match recent.add(request, turn) {
                    None => Seen::No,
                    Some(other) if fingerprints[other] == fingerprints[turn] => Seen::InCopy,
                    Some(_) => Seen::Elsewhere,
                };
                overlap.pass(request, seen, |request| count_and_deliver(request, summary))
            })?;
            if source.head.is_none() {
                source.overlap.finish(|request| count_and_deliver(request, summary))?;
            }
            done += budget - bounds.lines;
        }
        self.summary.duplicates = self.sources.iter().map(|source| source.overlap.dropped()).sum();
        Ok(done)
    }

    /// A hash of the first record of each file that has been begun.
    pub fn fingerprints(&self) -> Vec<u64> {
        self.fingerprints.iter().flatten().copied().collect()
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Bytes done and their total, as they are on disk. Pipes count for nothing.
    pub fn progress(&self) -> (u64, u64) {
        let total: u64 = self.sources.iter().map(|source| source.size).sum();
        let waiting = self.sources.iter().filter(|source| source.head.is_some());
        let unread = waiting.map(|source| source.lines.as_ref().map_or(source.size, Lines::unread_bytes));
        (total.saturating_sub(unread.sum()), total)
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

impl Source {
    fn open(path: &Path, options: &Options) -> io::Result<Self> {
        let origin = Origin::open(path)?;
        let (lines, decoder) = (Some(Lines::new(&origin)?), Decoder::new(path, options));
        Ok(Self { path: path.into(), size: origin.size(), lines, head: None, decoder, overlap: Overlap::default() })
    }

    /// Opens the file again if it waited closed, and gives its fingerprint.
    fn reopened(&mut self) -> io::Result<Option<u64>> {
        let lines = match &mut self.lines {
            Some(lines) => lines,
            closed => closed.insert(Lines::new(&Origin::open(&self.path)?)?),
        };
        lines.fingerprint_or_next()
    }

    fn pump(
        &mut self,
        bounds: &mut Bounds,
        summary: &mut Summary,
        deliver: &mut impl FnMut(&Request, &mut Overlap, &mut Summary) -> Result<()>,
    ) -> Result<()> {
        let Some(lines) = &mut self.lines else { return Ok(()) };
        let mut on_request = |request: &Request, summary: &mut Summary| deliver(request, &mut self.overlap, summary);
        let failure = match self.decoder.pump(lines, bounds, summary, &mut on_request)? {
            Pause::Later(time_ms) => {
                self.head = Some(time_ms);
                return Ok(());
            }
            Pause::Budget => return Ok(()),
            Pause::End | Pause::NoLog => None,
            Pause::Failed(error) => Some(error),
        };
        if let Some(complaint) = self.decoder.complaint() {
            bail!(complaint);
        }
        match (failure, self.lines.take()) {
            (Some(error), Some(lines)) if self.head.is_some() => {
                let (path, count) = (self.path.display(), lines.count());
                tracing::warn!("{path} is damaged or cut short after line {count}, and the rest is missing: {error}");
            }
            (Some(error), _) => return Err(error).with_context(|| cannot_read(&self.path)),
            (None, _) => {}
        }
        self.head = None;
        Ok(())
    }
}
