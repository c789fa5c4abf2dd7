//! How far a file was read, in terms that survive renaming, copying and compressing it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};

use serde::{Deserialize, Serialize};

use super::{Lines, Origin};

/// Save these by `id`, replacing an earlier one with the same `id`, and keep all the others.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    pub id: u64,
    /// A hash of the file's first record.
    pub fingerprint: u64,
    /// Bytes read, after decompression.
    pub offset: u64,
    pub lines: u64,
    /// A hash of the text just before `offset`, which tells apart files that begin alike.
    pub trail: u64,
    /// The size of an archive that was read to its end, to know it again without unpacking it.
    pub archive_bytes: Option<u64>,
    /// The file was rotated away before following began, so a follower leaves it alone.
    pub passed_over: bool,
}

impl Checkpoint {
    pub(in crate::log) fn move_to(&mut self, lines: &Lines) {
        if self.offset < lines.offset() {
            (self.offset, self.lines, self.trail) = (lines.offset(), lines.count(), lines.trail());
            self.archive_bytes = None;
        }
    }
}

/// Where reading a file carries on.
pub enum Resumed {
    /// After what this checkpoint covers.
    At(u64, Lines),
    /// Nowhere: it is an archive that was read to its end.
    Finished,
    /// It begins as a known file does, but ends before that file's checkpoint.
    Shorter,
    Unknown,
}

/// Every checkpoint that is known.
#[derive(Default)]
pub struct Ledger {
    by_id: BTreeMap<u64, Checkpoint>,
}

impl Ledger {
    pub fn new(saved: &[Checkpoint]) -> Self {
        Self { by_id: saved.iter().map(|checkpoint| (checkpoint.id, checkpoint.clone())).collect() }
    }

    pub fn get(&self, id: u64) -> Option<&Checkpoint> {
        self.by_id.get(&id)
    }

    pub fn matching(&self, fingerprint: u64) -> impl Iterator<Item = &Checkpoint> {
        self.by_id.values().filter(move |checkpoint| checkpoint.fingerprint == fingerprint)
    }

    /// Starts a checkpoint for a new file, and gives its id.
    pub fn add(&mut self, fingerprint: u64, passed_over: bool) -> u64 {
        let mut id = fingerprint;
        while self.by_id.contains_key(&id) {
            id = id.wrapping_add(1);
        }
        self.by_id.insert(id, Checkpoint { id, fingerprint, passed_over, ..Checkpoint::default() });
        id
    }

    pub fn record(&mut self, id: u64, lines: &Lines) {
        if let Some(checkpoint) = self.by_id.get_mut(&id) {
            checkpoint.move_to(lines);
        }
    }

    /// Records that `lines` was read to its end.
    pub fn record_end(&mut self, id: u64, lines: &Lines) {
        self.record(id, lines);
        if let Some(checkpoint) = self.by_id.get_mut(&id).filter(|_| !lines.is_plain()) {
            checkpoint.archive_bytes = Some(lines.origin().position());
        }
    }

    /// Finds the furthest checkpoint that the file's content bears out.
    pub fn resume(&self, origin: &Origin, fingerprint: u64) -> io::Result<Resumed> {
        let mut candidates: Vec<_> = self.matching(fingerprint).filter(|known| !known.passed_over).collect();
        candidates.sort_by_key(|known| std::cmp::Reverse(known.offset));
        let mut outcome = Resumed::Unknown;
        for known in candidates {
            let mut lines = Lines::new(origin)?;
            if !lines.is_plain() && known.archive_bytes == Some(origin.size()) {
                return Ok(Resumed::Finished);
            }
            match lines.skip_to(known.offset, known.lines, fingerprint) {
                Ok(true) if known.offset == 0 || lines.trail() == known.trail => {
                    return Ok(Resumed::At(known.id, lines));
                }
                Ok(true) => {}
                Ok(false) => outcome = Resumed::Shorter,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => outcome = Resumed::Shorter,
                Err(error) => return Err(error),
            }
        }
        Ok(outcome)
    }
}
