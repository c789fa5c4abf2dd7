//! Decides which files to read, and from where. A file is known by its content: of two with the
//! same content, the one that has more of it is read.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::find::{Found, Stamp, generations, name_hash};
use crate::log::Checkpoint;
use crate::log::file::{Ledger, Lines, Origin, Replaced, Resumed};

/// Squid writes to a renamed file until it is told to reopen. Once the new file has lines and the
/// old one has been quiet for this long, the old one is closed until it changes again.
const QUIET_TIME: Duration = Duration::from_secs(3);
const MAX_WARNINGS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    Beginning,
    End,
}

/// An open file, with its reader's `state`.
pub struct Open<T> {
    pub lines: Lines,
    pub state: T,
    /// Which of the followed logs it is a generation of.
    pub log: usize,
    /// How long it was before the logs that were named earlier were looked at.
    pub seen_bytes: u64,
    path: PathBuf,
    id: u64,
    fingerprint: u64,
    stamp: Stamp,
    /// The offset at which the end was last reached, and since when it has stood there.
    rest: Option<(u64, Instant)>,
    outcome: Option<io::Result<()>>,
    is_closing: bool,
}

impl<T> Open<T> {
    /// Whether nothing more is expected, so that a last line needs no newline.
    pub fn is_complete(&self) -> bool {
        self.is_closing || !self.lines.is_plain()
    }

    pub fn reached_end(&mut self, outcome: io::Result<()>) {
        if !self.is_drained() {
            self.rest = Some((self.lines.offset(), Instant::now()));
        }
        if outcome.is_err() || self.is_complete() {
            self.outcome = Some(outcome);
        }
    }

    fn is_drained(&self) -> bool {
        self.rest.is_some_and(|(offset, _)| offset == self.lines.offset())
    }
}

/// Says each thing once, and only so many things.
#[derive(Default)]
pub struct Warnings(HashSet<String>);

impl Warnings {
    pub fn once(&mut self, message: String) {
        if self.0.len() < MAX_WARNINGS && !self.0.contains(&message) {
            tracing::warn!("{message}");
            self.0.insert(message);
        }
    }
}

pub struct Files<T> {
    pub open: Vec<Open<T>>,
    pub warnings: Warnings,
    /// A log whose past has been read from another. The next look passes over all that it holds.
    pub latecomer: Option<usize>,
    logs: Vec<PathBuf>,
    /// For each log, where else its rotated files are.
    pub olddirs: Vec<Option<PathBuf>>,
    start: Start,
    ledger: Ledger,
    /// The checkpoints that this run has made or moved.
    touched: BTreeSet<u64>,
    /// Files with nothing to give as they stand.
    settled: HashSet<Stamp>,
    fingerprints: HashMap<Stamp, Option<u64>>,
    /// Fingerprints of files read to the end after their deletion, whose archives can add nothing.
    exhausted: HashSet<u64>,
}

impl<T> Files<T> {
    pub fn new(logs: &[PathBuf], checkpoints: &[Checkpoint], start: Start) -> Self {
        Self {
            open: Vec::new(),
            warnings: Warnings::default(),
            latecomer: None,
            logs: logs.into(),
            olddirs: vec![None; logs.len()],
            start,
            ledger: Ledger::new(checkpoints),
            touched: BTreeSet::new(),
            settled: HashSet::new(),
            fingerprints: HashMap::new(),
            exhausted: HashSet::new(),
        }
    }

    /// Opens every file that has something new. The log that was named last is looked at first.
    pub fn refresh(&mut self, new_state: impl Fn(&Path) -> T) {
        self.open.iter().for_each(|file| self.ledger.record(file.id, &file.lines));
        let mut present = HashSet::new();
        for log in (0..self.logs.len()).rev() {
            let is_first_look = self.mark_followed(log) || self.latecomer == Some(log);
            let found = generations(&self.logs[log], self.olddirs[log].as_deref());
            let current = found.last().filter(|found| found.is_current).map(|found| found.stamp);
            if is_first_look && current.is_none() {
                self.warnings.once(format!("{} is not there, or is no file; waiting for it", self.logs[log].display()));
            }
            for found in found {
                present.insert(found.stamp);
                if let Err(error) = self.consider(&found, log, is_first_look, &new_state)
                    && error.kind() != ErrorKind::NotFound
                {
                    self.warn_of(&found.path, &error);
                }
            }
            for file in self.open.iter_mut().filter(|file| file.log == log) {
                file.seen_bytes = if file.lines.is_plain() { file.lines.origin().size() } else { u64::MAX };
                let is_superseded = current.is_some_and(|now| now.inode != file.stamp.inode && now.size > 0);
                let is_quiet = file.is_drained() && file.rest.is_some_and(|(_, since)| since.elapsed() > QUIET_TIME);
                if is_superseded
                    && is_quiet
                    && let Ok(metadata) = file.lines.origin().metadata()
                {
                    (file.stamp, file.is_closing) = (Stamp::from(&metadata), true);
                }
            }
        }
        // Among requests of one millisecond, those of the log that was named first come first.
        self.open.sort_by_key(|file| file.log);
        self.settled.retain(|stamp| present.contains(stamp));
        self.fingerprints.retain(|stamp, _| present.contains(stamp));
        (self.start, self.latecomer) = (Start::Beginning, None);
    }

    /// Closes the files that are done with, and says whether there were any.
    pub fn close_finished(&mut self) -> bool {
        let finished: Vec<_> = self.open.extract_if(.., |file| file.outcome.is_some()).collect();
        for file in &finished {
            self.ledger.record(file.id, &file.lines);
            match &file.outcome {
                Some(Err(error)) if error.get_ref().is_some_and(|cause| cause.is::<Replaced>()) => continue,
                Some(Err(error)) => self.warn_of(&file.path, error),
                _ => self.ledger.record_end(file.id, &file.lines),
            }
            self.settled.insert(file.stamp);
            if file.is_closing && file.lines.origin().is_deleted() {
                self.exhausted.insert(file.fingerprint);
            }
        }
        !finished.is_empty()
    }

    pub fn checkpoints(&self) -> Vec<Checkpoint> {
        let current = |id: &u64| {
            let mut checkpoint = self.ledger.get(*id)?.clone();
            self.open.iter().filter(|file| file.id == *id).for_each(|file| checkpoint.move_to(&file.lines));
            Some(checkpoint)
        };
        self.touched.iter().filter_map(current).collect()
    }

    /// Leaves a mark that the log has been followed, and says whether there was none. After it, a
    /// rotated file that is unknown must have been written while nobody was looking.
    fn mark_followed(&mut self, log: usize) -> bool {
        let mark = name_hash(&self.logs[log]);
        let is_new = self.ledger.get(mark).is_none();
        if is_new {
            self.touched.insert(self.ledger.add(mark, true));
        }
        is_new
    }

    fn consider(
        &mut self,
        found: &Found,
        log: usize,
        is_first_look: bool,
        new_state: impl Fn(&Path) -> T,
    ) -> io::Result<()> {
        let stamp = found.stamp;
        if stamp.size == 0
            || self.settled.contains(&stamp)
            || self.open.iter().any(|file| file.stamp.inode == stamp.inode)
        {
            return Ok(());
        }
        let origin = Origin::open(&found.path)?;
        if Stamp::from(&origin.metadata()?).inode != stamp.inode {
            return Ok(());
        }
        let lines = Lines::new(&origin)?;
        let is_archive = !lines.is_plain();
        let fingerprint = match self.fingerprints.get(&stamp) {
            Some(&known) => known,
            None => lines.identify()?,
        };
        self.fingerprints.insert(stamp, fingerprint);
        let Some(fingerprint) = fingerprint else { return Ok(()) };
        if self.open.iter().any(|file| file.fingerprint == fingerprint && (is_archive || !file.is_drained())) {
            return Ok(());
        }
        let is_history = self.ledger.matching(fingerprint).any(|known| known.passed_over);
        let resumed = if !found.is_current && (is_history || is_archive && self.exhausted.contains(&fingerprint)) {
            Resumed::Finished
        } else if self.latecomer == Some(log) {
            Resumed::Unknown
        } else {
            self.ledger.resume(&origin, fingerprint)?
        };
        let (id, lines) = match resumed {
            Resumed::At(id, lines) if is_archive || lines.unread_bytes() > 0 => (id, lines),
            Resumed::Unknown if is_first_look && !found.is_current => {
                self.touched.insert(self.ledger.add(fingerprint, true));
                return Ok(());
            }
            Resumed::Unknown if self.latecomer == Some(log) => self.begin(&origin, fingerprint, Start::End)?,
            Resumed::Unknown => self.begin(&origin, fingerprint, self.start)?,
            Resumed::Shorter if found.is_current => self.begin(&origin, fingerprint, self.start)?,
            Resumed::At(id, lines) if !self.open.iter().any(|file| file.id == id) && found.is_current => (id, lines),
            _ => {
                self.settled.insert(stamp);
                return Ok(());
            }
        };
        self.touched.insert(id);
        self.open.retain(|file| file.id != id);
        self.open.push(Open {
            lines,
            state: new_state(&self.logs[log]),
            path: found.path.clone(),
            log,
            seen_bytes: 0,
            id,
            fingerprint,
            stamp,
            rest: None,
            outcome: None,
            is_closing: false,
        });
        Ok(())
    }

    fn begin(&mut self, origin: &Origin, fingerprint: u64, start: Start) -> io::Result<(u64, Lines)> {
        let mut lines = Lines::new(origin)?;
        if start == Start::End {
            lines.skip_to(origin.size(), 0, fingerprint)?;
        } else if lines.fingerprint_or_next()?.is_some_and(|now| now != fingerprint) {
            return Err(io::Error::other(Replaced));
        }
        Ok((self.ledger.add(fingerprint, false), lines))
    }

    fn warn_of(&mut self, path: &Path, error: &io::Error) {
        let fix = match error.kind() {
            // An archive that is still being written.
            ErrorKind::UnexpectedEof => return,
            ErrorKind::PermissionDenied => "; add Inkling's user to the group that owns the log",
            _ => "",
        };
        self.warnings.once(format!("cannot read {}: {error}{fix}", path.display()));
    }
}
