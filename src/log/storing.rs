//! The lines of `squid.conf` that change what a reply's headers mean for storing it.

use regex_lite::Regex;

/// The default is a Squid that obeys the headers, and of which nothing else is known.
#[derive(Clone, Debug, Default)]
pub struct StoringRules {
    /// In the order of `squid.conf`; the first that matches counts.
    pub refresh_patterns: Vec<RefreshPattern>,
    pub range_offset_limit: RangeOffsetLimit,
    /// `quick_abort_min -1`: a fetch goes on when its client has left.
    pub completes_fetches: bool,
}

#[derive(Clone, Debug)]
pub struct RefreshPattern {
    pub urls: Regex,
    pub min_seconds: i64,
    /// The share of its age for which a reply without a stated lifetime stays fresh.
    pub age_factor: f64,
    pub max_seconds: i64,
    pub ignores_no_store: bool,
    pub ignores_private: bool,
    pub overrides_expiry: bool,
}

/// How far into an object a range may start, and Squid still fetch the object from its first byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum RangeOffsetLimit {
    #[default]
    Zero,
    Bytes(u64),
    None,
}

impl RefreshPattern {
    /// The lifetime that Squid gives a reply which states `stated` and was last modified `age` seconds ago.
    pub(super) fn lifetime(&self, stated: Option<i64>, age: Option<i64>) -> i64 {
        match stated {
            Some(stated) if self.overrides_expiry => stated.max(self.min_seconds),
            Some(stated) => stated,
            None => {
                age.map_or(0, |age| (age as f64 * self.age_factor) as i64).max(self.min_seconds).min(self.max_seconds)
            }
        }
    }
}

impl StoringRules {
    pub(super) fn refresh_pattern(&self, url: &str) -> Option<&RefreshPattern> {
        self.refresh_patterns.iter().find(|pattern| pattern.urls.is_match(url))
    }

    /// Whether a copy under `store_id` is stored no more readily, and stays fresh no longer, than under `url`.
    pub fn is_as_strict(&self, store_id: &str, url: &str) -> bool {
        let leniency = |url: &str| {
            self.refresh_pattern(url).map_or([0.0; 6], |pattern| {
                let [a, b, c] =
                    [pattern.ignores_no_store, pattern.ignores_private, pattern.overrides_expiry].map(f64::from);
                [pattern.min_seconds as f64, pattern.age_factor, pattern.max_seconds as f64, a, b, c]
            })
        };
        leniency(store_id).into_iter().zip(leniency(url)).all(|(joined, own)| joined <= own)
    }

    /// Whether a miss on a range brings in the whole object. `origin_status` is 0 where it is not logged.
    pub(super) fn completes_range(&self, origin_status: u16, first_byte: u64) -> bool {
        match (self.range_offset_limit, origin_status) {
            (_, 206) => false,
            (RangeOffsetLimit::None, _) => true,
            // Only under `none` does Squid go on by itself once the client has its range.
            (RangeOffsetLimit::Bytes(limit), _) => first_byte <= limit && self.completes_fetches,
            (RangeOffsetLimit::Zero, status) => status == 200,
        }
    }
}
