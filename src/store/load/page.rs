//! A page of a table's b-tree: a header and the cells' offsets at the front, and the cells at the back.

use super::file::PageNumber;
use super::record::push_varint;
use crate::store::open::PAGE_SIZE;

/// A child takes at most two bytes of offset, four of page number and nine of key.
pub const MAX_CHILDREN: usize = (PAGE_SIZE - INTERIOR.1) / 15;
/// A page's type, and the length of its header.
const LEAF: (u8, usize) = (13, 8);
const INTERIOR: (u8, usize) = (5, 12);

pub struct Page {
    pub bytes: Vec<u8>,
    pub last_key: i64,
    cells: u16,
    /// What lies between these two is free.
    offsets_end: usize,
    cells_start: usize,
}

impl Page {
    pub fn leaf() -> Self {
        Self::empty(LEAF)
    }

    /// Takes from two to `MAX_CHILDREN` pages, each with its highest key.
    pub fn interior(children: &[(PageNumber, i64)]) -> Self {
        let (mut page, (rightmost, last_key)) = (Self::empty(INTERIOR), children[children.len() - 1]);
        for &(child, key) in &children[..children.len() - 1] {
            let mut cell = child.to_be_bytes().to_vec();
            push_varint(&mut cell, key as u64);
            page.add(key, [&cell]);
        }
        page.bytes[8..12].copy_from_slice(&rightmost.to_be_bytes());
        Self { last_key, ..page }
    }

    /// Adds a cell, given in pieces, if there is room.
    pub fn add<const N: usize>(&mut self, key: i64, cell: [&[u8]; N]) -> bool {
        // SQLite counts no cell as shorter than four bytes.
        let length = cell.iter().map(|piece| piece.len()).sum::<usize>().max(4);
        if self.offsets_end + 2 + length > self.cells_start {
            return false;
        }
        (self.last_key, self.cells, self.cells_start) = (key, self.cells + 1, self.cells_start - length);
        let mut at = self.cells_start;
        for piece in cell {
            self.bytes[at..at + piece.len()].copy_from_slice(piece);
            at += piece.len();
        }
        let start = self.cells_start as u16;
        for (at, number) in [(3, self.cells), (5, start), (self.offsets_end, start)] {
            self.bytes[at..at + 2].copy_from_slice(&number.to_be_bytes());
        }
        self.offsets_end += 2;
        true
    }

    fn empty((kind, header): (u8, usize)) -> Self {
        let mut bytes = vec![0; PAGE_SIZE];
        bytes[0] = kind;
        Self { bytes, last_key: i64::MIN, cells: 0, offsets_end: header, cells_start: PAGE_SIZE }
    }
}
