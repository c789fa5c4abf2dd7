//! Bytes to requests: parsers, format detection, and reading and following files.
//!
//! [`Reader`] reads logs once and [`Follower`] keeps up with live ones. Both hand out [`Request`]s.
//! A follower also gives [`Checkpoint`]s, from which a later run carries on.

mod decoder;
mod doubles;
mod file;
mod follow;
mod overlap;
mod parse;
mod query;
mod read;
mod request;
mod storing;
mod summary;
#[cfg(test)]
mod tests;

pub use file::Checkpoint;
pub use follow::{Follower, Tail, is_named_after};
pub use parse::{
    INKLING_LOGFORMAT, INKLING_LOGFORMAT_FULL_URLS, Options, Parser, decode_url, is_secret_name, without_credentials,
};
pub use query::{QueryId, without_query};
pub use read::{Reader, read};
pub use request::{Hints, Request, Validator, as_squid_keys_it, split_url};
pub use storing::{RangeOffsetLimit, RefreshPattern, StoringRules};
pub use summary::Summary;
