//! Reads logs once, merged in time order, counting nothing twice.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::decoder::{Bounds, Decoder, Pause, next_turn};
use super::doubles::Halves;
use super::file::{Input, Lines, unbundle};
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
    /// Lines of Inkling's log, which stand in for those of Squid's own, and how many have.
    richer: (Halves, u64),
    summary: Summary,
}

struct Source {
    input: Input,
    size: u64,
    /// `None` while it waits closed, and once it is finished.
    lines: Option<Lines>,
    /// The time of the next request; `None` once finished.
    head: Option<i64>,
    decoder: Decoder,
    overlap: Overlap,
    /// For a file that has each request twice.
    halves: Halves,
}

impl Reader {
    /// Opens `paths` (`-` is standard input) and checks that each is a log.
    pub fn open(paths: &[PathBuf], options: &Options) -> Result<Self> {
        let mut summary = Summary::default();
        let mut sources: Vec<Source> = Vec::new();
        for path in paths {
            if path == Path::new("-") && sources.iter().any(|source| source.input.path == *path) {
                continue;
            }
            let (before, mut complaint) = (sources.len(), None);
            for input in unbundle(path)? {
                let (is_named, mut tried) = (input.is_named, summary.clone());
                let mut source = match Source::open(input, options, &mut tried) {
                    Err(error) if !is_named => {
                        tracing::warn!(
                            "passing over a file: {}",
                            format!("{error:#}").lines().next().unwrap_or_default()
                        );
                        complaint.get_or_insert(error);
                        continue;
                    }
                    source => source?,
                };
                if sources.iter().filter(|source| source.lines.is_some()).count() >= MAX_WAITING_OPEN {
                    source.lines.take_if(|lines| !lines.origin().is_pipe() && lines.offset() == 0);
                }
                summary = tried;
                sources.push(source);
            }
            let why = complaint.map(|error| format!(": {error:#}")).unwrap_or_default();
            ensure!(sources.len() > before, "there is no access log in {}{why}", path.display());
        }
        if sources.iter().all(|source| source.head.is_none()) {
            tracing::warn!("the input has no requests; after a rotation, name the older files too, as in access.log*");
        }
        // The earlier file wins a tie.
        sources.sort_by_key(|source| (!source.decoder.is_inklings, source.head));
        let recent = (sources.iter().filter(|source| source.head.is_some()).count() > 1).then(Recent::default);
        Ok(Self { fingerprints: vec![None; sources.len()], sources, recent, richer: Default::default(), summary })
    }

    /// Reads about `max_lines` lines, and gives their number. Zero means that all is read.
    pub fn poll(&mut self, max_lines: usize, mut deliver: impl FnMut(&Request) -> Result<()>) -> Result<usize> {
        let mut done = 0;
        while done < max_lines {
            let Some((turn, before_ms)) = next_turn(self.sources.iter().map(|source| source.head)) else { break };
            let Self { sources, recent, fingerprints, richer, summary } = self;
            let has_others =
                sources.last().is_some_and(|source| !source.decoder.is_inklings) && turn + 1 < sources.len();
            let source = &mut sources[turn];
            fingerprints[turn] = source.reopened().with_context(|| cannot_read(&source.input.path))?;
            let mut count_and_deliver = |request: &Request, summary: &mut Summary| {
                if has_others && request.hints.limit.is_some() {
                    richer.0.add(request);
                } else if richer.0.take(request) {
                    richer.1 += 1;
                    return Ok(());
                }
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
        let overlapping: u64 = self.sources.iter().map(|source| source.overlap.dropped()).sum();
        self.summary.duplicates = overlapping + self.richer.1 + self.summary.logged_twice;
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
    /// Reads up to its first request.
    fn open(input: Input, options: &Options, summary: &mut Summary) -> Result<Self> {
        let opened = input.open().and_then(|origin| Ok((origin.size(), Lines::new(&origin)?)));
        let ((size, lines), decoder) =
            (opened.with_context(|| cannot_read(&input.path))?, Decoder::new(&input.path, options));
        let (overlap, halves) = Default::default();
        let mut source = Self { input, size, lines: Some(lines), head: None, decoder, overlap, halves };
        let mut bounds = Bounds { before_ms: i64::MIN, lines: usize::MAX, before_offset: u64::MAX, is_complete: true };
        source.pump(&mut bounds, summary, &mut |_, _, _| Ok(()))?;
        if source.decoder.is_doubled {
            tracing::warn!(
                "{} has each request twice, so two `access_log` lines share it; each counts once",
                source.decoder.name()
            );
        }
        Ok(source)
    }

    /// Opens the file again if it waited closed, and gives its fingerprint.
    fn reopened(&mut self) -> io::Result<Option<u64>> {
        let lines = match &mut self.lines {
            Some(lines) => lines,
            closed => closed.insert(Lines::new(&self.input.open()?)?),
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
        let is_doubled = self.decoder.is_doubled;
        let mut on_request = |request: &Request, summary: &mut Summary| {
            if is_doubled && self.halves.take(request) {
                summary.logged_twice += 1;
                return Ok(());
            } else if is_doubled {
                self.halves.add(request);
            }
            deliver(request, &mut self.overlap, summary)
        };
        let failure = match self.decoder.pump(lines, bounds, summary, &mut on_request)? {
            Pause::Later(time_ms) => {
                self.head = Some(time_ms);
                return Ok(());
            }
            Pause::Budget => return Ok(()),
            Pause::End | Pause::NoLog => None,
            Pause::Failed(error) => Some(error),
        };
        if let Some(complaint) = self.decoder.complaint().or_else(|| self.decoder.misreading()) {
            bail!(complaint);
        }
        match (failure, self.lines.take()) {
            (Some(error), Some(lines)) if self.head.is_some() => {
                let (path, count) = (self.input.path.display(), lines.count());
                tracing::warn!("{path} is damaged or cut short after line {count}, and the rest is missing: {error}");
            }
            (Some(error), _) => return Err(error).with_context(|| cannot_read(&self.input.path)),
            (None, _) => {}
        }
        self.head = None;
        Ok(())
    }
}
