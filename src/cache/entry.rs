//! What is remembered of one held object. There may be tens of millions, so it takes 32 bytes.

use std::num::NonZeroU32;

use crate::features::{Access, Now, UrlKey, Weight};
use crate::log::Validator;

/// What Squid files an object under.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub url: UrlKey,
    /// Zero without `Vary`.
    pub variant: u32,
}

impl Key {
    pub fn of(access: &Access) -> Self {
        Self { url: access.url, variant: access.variant }
    }

    pub fn plain(url: UrlKey) -> Self {
        Self { url, variant: 0 }
    }

    /// Sampling keeps URL keys that share their low bits, and a table picks its buckets by those.
    pub(super) fn spread(self) -> u64 {
        (self.url.0 as u64 ^ u64::from(self.variant)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
    }
}

/// The owner's handle on an object, by which the daemon finds the text that purges it.
pub type Tag = NonZeroU32;

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    url: UrlKey,
    variant: u32,
    pub tag: Option<Tag>,
    /// Seconds since 1970. Zero if the lifetime is unknown.
    expires: u32,
    /// The low bits of the tick of the latest request.
    pub(super) last_tick: u32,
    size: [u8; 5],
    /// With the halvings of its weight in the high bits.
    flags: u8,
    pub(super) validator: Validator,
}

const FLAG_BITS: u32 = 3;

const _: () = assert!(size_of::<Entry>() == 32);

#[derive(Clone, Copy)]
pub(super) enum Flag {
    /// It has had a hit.
    Read = 1,
    /// No request finds it: it is an unknown variant that only takes space, or its slot is free.
    Unlisted = 2,
    Free = 4,
}

impl Entry {
    /// A terabyte.
    pub const MAX_SIZE: u64 = (1 << 40) - 1;

    pub fn new(key: Key, size: u64, tick: u64) -> Self {
        let [size @ .., _, _, _] = size.min(Self::MAX_SIZE).to_le_bytes();
        let (Key { url, variant }, validator) = (key, Validator::UNKNOWN);
        Self { url, variant, tag: None, expires: 0, last_tick: tick as u32, size, flags: 0, validator }
    }

    pub fn key(&self) -> Key {
        Key { url: self.url, variant: self.variant }
    }

    pub fn size(&self) -> u64 {
        let [a, b, c, d, e] = self.size;
        u64::from_le_bytes([a, b, c, d, e, 0, 0, 0])
    }

    /// Ticks since its latest request.
    pub fn age(&self, now: Now) -> u32 {
        (now.tick as u32).wrapping_sub(self.last_tick)
    }

    pub(super) fn weighing(self, weight: Weight) -> Self {
        Self { flags: self.flags | weight.halvings << FLAG_BITS, ..self }
    }

    pub(super) fn halvings(&self) -> u8 {
        self.flags >> FLAG_BITS
    }

    pub fn has_had_hit(&self) -> bool {
        self.is(Flag::Read)
    }

    /// `None` if its lifetime is unknown.
    pub fn is_fresh(&self, time_ms: i64) -> Option<bool> {
        (self.expires != 0).then(|| time_ms / 1000 < i64::from(self.expires))
    }

    pub(super) fn start_lifetime(&mut self, time_ms: i64, seconds: Option<u32>) {
        let end = |seconds: u32| (time_ms / 1000 + i64::from(seconds)).clamp(1, u32::MAX.into()) as u32;
        self.expires = seconds.map_or(0, end);
    }

    pub(super) fn is(&self, flag: Flag) -> bool {
        self.flags & flag as u8 != 0
    }

    pub(super) fn set(&mut self, flag: Flag) {
        self.flags |= flag as u8;
    }
}
