//! The answer to Squid: how large a reply may be and still be stored.

use std::fmt;

/// One step of the ladder of sizes. Each is twice the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rung(u8);

impl Rung {
    /// 1 KB to 256 MB. Installed `squid.conf` files name these, so they can never change.
    pub const ALL: [Self; 19] = {
        let mut all = [Self(10); 19];
        let mut step = 1;
        while step < all.len() {
            all[step] = Self(all[step - 1].0 + 1);
            step += 1;
        }
        all
    };

    pub fn ladder() -> impl DoubleEndedIterator<Item = Self> + Clone {
        Self::ALL.into_iter()
    }

    pub fn bytes(self) -> u64 {
        1 << self.0
    }
}

impl fmt::Display for Rung {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ..20 => write!(f, "{}k", self.bytes() >> 10),
            _ => write!(f, "{}m", self.bytes() >> 20),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    /// Store nothing.
    Nothing,
    /// Store a reply of at most this size, or one that does not state its size.
    UpTo(Rung),
    /// Store as usual.
    Any,
}

impl Limit {
    pub fn allows(self, size: u64) -> bool {
        match self {
            Self::Nothing => false,
            Self::UpTo(rung) => size <= rung.bytes(),
            Self::Any => true,
        }
    }

    /// Reads what `Display` writes.
    pub fn parse(name: &str) -> Option<Self> {
        let rung = |number: &str, shift: u32| {
            let bytes = number.parse::<u64>().ok()?.checked_mul(1 << shift)?;
            Rung::ladder().find(|rung| rung.bytes() == bytes).map(Self::UpTo)
        };
        match name {
            "none" => Some(Self::Nothing),
            "any" => Some(Self::Any),
            _ => name.strip_suffix('k').and_then(|n| rung(n, 10)).or_else(|| rung(name.strip_suffix('m')?, 20)),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nothing => f.write_str("none"),
            Self::UpTo(rung) => rung.fmt(f),
            Self::Any => f.write_str("any"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_limit_reads_back() {
        for limit in Rung::ladder().map(Limit::UpTo).chain([Limit::Nothing, Limit::Any]) {
            assert_eq!(Limit::parse(&limit.to_string()), Some(limit));
        }
        assert_eq!(Limit::parse("3k"), None);
    }

    #[test]
    fn a_rung_includes_its_own_size() {
        let limit = Limit::parse("4k").unwrap();
        assert!(limit.allows(4096) && !limit.allows(4097));
    }
}
