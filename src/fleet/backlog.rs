//! Works out which requests the fleet may lack.
//!
//! An id is a time, so a request that is recorded late lands behind any simple cursor. The cursor here is, for
//! each hour, a count and an id. If the count and the requests after the id do not add up to the hour's total,
//! something came late or a send broke off, and an earlier mark is tried.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::Result;

use crate::store::fleet::Hour;

/// Squid's workers are late by a moment, which a few marks cover.
const MARKS_KEPT: usize = 4;

/// The fleet has so many of an hour's requests, and none after this id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    pub requests: u64,
    pub last_id: i64,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Gap {
    pub ids: RangeInclusive<i64>,
    /// Whether the fleet may have some of them.
    pub is_partly_sent: bool,
}

/// By the hour's start, the latest mark last.
#[derive(Default)]
pub struct Cursor(BTreeMap<i64, Vec<Mark>>);

impl Cursor {
    pub fn mark(&mut self, hour_start_ms: i64, mark: Mark) {
        let marks = self.0.entry(hour_start_ms).or_default();
        marks.push(mark);
        marks.drain(..marks.len().saturating_sub(MARKS_KEPT));
    }

    /// How many of the hour's requests seem to be missing.
    pub fn unsent(&self, hour: &Hour) -> u64 {
        let sent = self.0.get(&hour.start_ms).and_then(|marks| marks.last()).map_or(0, |mark| mark.requests);
        if hour.last_id.is_some() { hour.requests().saturating_sub(sent) } else { 0 }
    }

    /// `count` tells how many requests are stored within a range of ids.
    pub fn gap(&self, hour: &Hour, count: impl Fn(RangeInclusive<i64>) -> Result<u64>) -> Result<Option<Gap>> {
        let Some(last_id) = hour.last_id else { return Ok(None) };
        let marks = self.0.get(&hour.start_ms).map_or(&[][..], Vec::as_slice);
        if marks.last() == Some(&Mark { requests: hour.requests(), last_id }) {
            return Ok(None);
        }
        for (age, mark) in marks.iter().rev().enumerate() {
            let ids = mark.last_id + 1..=last_id;
            if !ids.is_empty() && mark.requests + count(ids.clone())? == hour.requests() {
                return Ok(Some(Gap { ids, is_partly_sent: age > 0 }));
            }
        }
        Ok(Some(Gap { ids: hour.first_id()..=last_id, is_partly_sent: !marks.is_empty() }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gap(marks: &[(u64, i64)], stored: &[i64]) -> Option<(RangeInclusive<i64>, bool)> {
        let mut cursor = Cursor::default();
        marks.iter().for_each(|&(requests, last_id)| cursor.mark(0, Mark { requests, last_id }));
        let hour = Hour { start_ms: 0, totals: [stored.len() as u64; 7], last_id: stored.last().copied() };
        let count = |ids: RangeInclusive<i64>| Ok(stored.iter().filter(|id| ids.contains(id)).count() as u64);
        cursor.gap(&hour, count).unwrap().map(|gap| (gap.ids, gap.is_partly_sent))
    }

    #[test]
    fn the_gap_reaches_back_as_far_as_a_late_request() {
        let marks = [(1, 10), (2, 20)];
        assert_eq!(gap(&[], &[10, 20]), Some((0..=20, false)));
        assert_eq!(gap(&marks, &[10, 20]), None);
        assert_eq!(gap(&marks, &[10, 20, 30]), Some((21..=30, false)));
        assert_eq!(gap(&marks, &[10, 15, 20, 30]), Some((11..=30, true)));
        assert_eq!(gap(&marks, &[5, 10, 20]), Some((0..=20, true)));
    }

    #[test]
    fn another_database_under_the_same_name_is_compared_whole() {
        assert_eq!(gap(&[(2, 20)], &[30, 40]), Some((0..=40, true)));
        assert_eq!(gap(&[(2, 20)], &[3, 4]), Some((0..=4, true)));
    }
}
