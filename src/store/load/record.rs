//! A row as SQLite stores it: its length and key, each value's type, and then the values.

use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Error, Result, ToSql};

use crate::store::bulk::Values;
use crate::store::open::PAGE_SIZE;

/// A longer record would go on in overflow pages.
const MAX_LENGTH: usize = PAGE_SIZE - 35;
/// For an integer that needs so many bytes: its type, and the bytes that it gets. Zero and one need none.
const INTEGER_TYPES: [(u8, usize); 9] = [(8, 0), (1, 1), (2, 2), (3, 3), (4, 4), (5, 6), (5, 6), (6, 8), (6, 8)];

/// The first value is the key. Values are stored as given, so each must have its column's type.
#[derive(Default)]
pub struct Record {
    key: Option<i64>,
    start: Vec<u8>,
    types: Vec<u8>,
    values: Vec<u8>,
}

impl Record {
    pub(super) fn clear(&mut self) {
        self.key = None;
        self.types.clear();
        self.values.clear();
    }

    pub(super) fn key(&self) -> i64 {
        self.key.unwrap_or(0)
    }

    /// The pieces of a leaf's cell, if the row fits in one.
    pub(super) fn cell(&mut self) -> Option<[&[u8]; 3]> {
        // The header counts the byte that gives its length.
        let header = self.types.len() + 1;
        let length = header + self.values.len();
        self.start.clear();
        for number in [length as u64, self.key? as u64, header as u64] {
            push_varint(&mut self.start, number);
        }
        (header < 0x80 && length <= MAX_LENGTH).then_some([&self.start, &self.types, &self.values])
    }

    #[inline(always)]
    fn add(&mut self, value: ValueRef<'_>) {
        match value {
            ValueRef::Integer(key) if self.types.is_empty() => {
                self.key = Some(key);
                self.types.push(0);
            }
            ValueRef::Null => self.types.push(0),
            ValueRef::Integer(number) => {
                let bits = i64::BITS + 1 - (number ^ (number >> 63)).leading_zeros();
                // A branch here would often be mispredicted, and copying all eight bytes is faster than copying some.
                let is_bit = number as u64 <= 1;
                let (kind, length) = INTEGER_TYPES[(bits.div_ceil(8) * u32::from(!is_bit)) as usize];
                self.types.push(kind + number as u8 * u8::from(is_bit));
                self.values.extend_from_slice(&number.wrapping_shl(64 - 8 * length as u32).to_be_bytes());
                self.values.truncate(self.values.len() - 8 + length);
            }
            ValueRef::Real(number) => {
                self.types.push(7);
                self.values.extend_from_slice(&number.to_be_bytes());
            }
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                push_varint(
                    &mut self.types,
                    12 + 2 * bytes.len() as u64 + u64::from(matches!(value, ValueRef::Text(_))),
                );
                self.values.extend_from_slice(bytes);
            }
        }
    }
}

impl Values for Record {
    #[inline(always)]
    fn push(&mut self, value: impl ToSql) -> Result<()> {
        match &value.to_sql()? {
            ToSqlOutput::Borrowed(value) => self.add(*value),
            ToSqlOutput::Owned(value) => self.add(value.into()),
            _ => return Err(Error::InvalidQuery),
        }
        Ok(())
    }
}

/// Seven bits to a byte, the highest first, but all eight in a ninth.
#[inline(always)]
pub fn push_varint(out: &mut Vec<u8>, number: u64) {
    let more = |shift: u32| (number >> shift) as u8 | 0x80;
    if number >> 56 != 0 {
        out.extend_from_slice(&[57, 50, 43, 36, 29, 22, 15, 8].map(more));
        out.push(number as u8);
    } else {
        (1..=(number | 1).ilog2() / 7).rev().for_each(|group| out.push(more(7 * group)));
        out.push(number as u8 & 0x7f);
    }
}
