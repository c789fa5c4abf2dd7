//! Packs rows into leaves. That needs no connection, so any thread can do it.

use rusqlite::Result;

use super::page::Page;
use super::record::Record;

/// Leaves are written this many at a time.
const LEAVES_AT_ONCE: usize = 256;

#[derive(Default)]
pub struct Packer {
    record: Record,
    /// The last one is still being filled.
    pub leaves: Vec<Page>,
}

impl Packer {
    pub fn push(&mut self, fill: impl FnOnce(&mut Record) -> Result<()>) -> Result<bool> {
        self.record.clear();
        fill(&mut self.record)?;
        let key = self.record.key();
        let Some(cell) = self.record.cell().filter(|_| self.leaves.last().is_none_or(|leaf| leaf.last_key < key))
        else {
            return Ok(false);
        };
        if !self.leaves.last_mut().is_some_and(|leaf| leaf.add(key, cell)) {
            let mut leaf = Page::leaf();
            leaf.add(key, cell);
            self.leaves.push(leaf);
        }
        Ok(true)
    }

    /// The full leaves, once there are many.
    pub fn take_full(&mut self) -> Option<Vec<Page>> {
        (self.leaves.len() > LEAVES_AT_ONCE).then(|| self.leaves.drain(..self.leaves.len() - 1).collect())
    }
}
