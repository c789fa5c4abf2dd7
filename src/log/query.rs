//! Names for URLs with a query, by which they can be told apart though no log has the query.
//!
//! The name is the URL up to its `?`, then `#` and a keyed hash of the whole. No request has a
//! fragment, so no real URL looks like that.

use std::fmt;

/// The keyed hash of a whole URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueryId(pub u64);

impl QueryId {
    const DIGITS: usize = 16;

    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let is_id = text.len() == Self::DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_id.then(|| u64::from_str_radix(text, 16).ok().map(Self)).flatten()
    }

    /// The ID in a name that `name` made.
    pub fn in_name(name: &str) -> Option<Self> {
        Self::parse(name.rsplit_once("?#")?.1)
    }

    pub fn name(self, url: &str) -> String {
        format!("{}#{self}", without_query(url))
    }
}

impl fmt::Display for QueryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:0digits$x}", self.0, digits = Self::DIGITS)
    }
}

/// The URL as Squid logs it by default: up to and including any `?`.
pub fn without_query(url: &str) -> &str {
    memchr::memchr(b'?', url.as_bytes()).map_or(url, |mark| &url[..=mark])
}
