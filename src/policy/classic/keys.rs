//! Policies that are one formula: the object with the lowest key goes.
//!
//! F counts an object's requests since it was stored, S is its size, and L is the latest victim's
//! key. `gdsf` and `lfuda` are Squid's `heap GDSF` and `heap LFUDA`.

use crate::policy::parts::Keyed;
use crate::policy::{Object, STORED_OVERHEAD};

/// Least frequently used: F.
pub fn lfu() -> Keyed {
    Keyed::new(|standing| standing.requests)
}

/// The largest goes first: 1/S.
pub fn size() -> Keyed {
    Keyed::new(|standing| 1.0 / file_size(standing.object))
}

/// Greedy-Dual-Size at a cost of one for each miss: L + 1/S.
pub fn gds() -> Keyed {
    Keyed::aging(|standing| 1.0 / file_size(standing.object))
}

/// Greedy-Dual-Size with frequency: L + F/S.
pub fn gdsf() -> Keyed {
    Keyed::aging(|standing| standing.requests / file_size(standing.object))
}

/// Least frequently used with dynamic aging: L + F.
///
/// Keys are whole numbers, so most are tied. Squid settles ties by accidents of its heap and clock;
/// of the simple rules, this one comes closest to a real Squid's hit ratios.
pub fn lfuda() -> Keyed {
    Keyed::aging(|standing| standing.requests).sparing_the_frequent()
}

/// S as Squid takes it: the length of the stored file, headers included, and not its whole blocks.
pub fn file_size(object: Object<'_>) -> f64 {
    object.features.history.size.saturating_add(STORED_OVERHEAD).min(object.space).max(1) as f64
}
