//! The lines of Squid's external ACL protocol.

use std::io::Write;

use crate::policy::Limit;
use crate::squid::wire::MAX_LINE;

/// Squid's channel is a 64-bit counter, so a longer run of digits is something else.
const MAX_CHANNEL: usize = 64;

/// `[channel] URL …`. Any bytes at all make a query, since every line must be answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Query<'a> {
    /// Empty without `concurrency`.
    pub channel: &'a [u8],
    /// Still escaped. `None` if the line holds nothing to ask the daemon about.
    pub url: Option<&'a [u8]>,
}

impl<'a> Query<'a> {
    pub fn parse(line: &'a [u8]) -> Self {
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).peekable();
        let channel = words.next_if(|word| word.len() <= MAX_CHANNEL && word.iter().all(u8::is_ascii_digit));
        let url = words.next().filter(|url| *url != b"-" && line.len() < MAX_LINE - 2);
        Self { channel: channel.unwrap_or_default(), url }
    }
}

/// Squid remembers an `OK` for a while and asks again after an `ERR`, so only `Any` is `OK`.
pub fn write_reply(out: &mut Vec<u8>, channel: &[u8], limit: Limit) {
    if !channel.is_empty() {
        out.extend_from_slice(channel);
        out.push(b' ');
    }
    match limit {
        Limit::Any => out.extend_from_slice(b"OK\n"),
        // Writing to memory cannot fail.
        limit => _ = writeln!(out, "ERR inkling_limit={limit}"),
    }
}

/// Cuts a stream into lines, and keeps only the first `MAX_LINE` bytes of each.
#[derive(Default)]
pub struct Lines {
    partial: Vec<u8>,
}

impl Lines {
    pub fn feed(&mut self, mut bytes: &[u8], mut each: impl FnMut(&[u8])) {
        while let Some(end) = memchr::memchr(b'\n', bytes) {
            self.keep(&bytes[..end]);
            each(&self.partial);
            self.partial.clear();
            bytes = &bytes[end + 1..];
        }
        self.keep(bytes);
    }

    pub fn is_mid_line(&self) -> bool {
        !self.partial.is_empty()
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.partial.extend_from_slice(&bytes[..bytes.len().min(MAX_LINE - self.partial.len())]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::squid::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_query_gives_back_its_channel_and_url(channel in "[0-9]{0,20}", url in "http://[!-~]{1,80}") {
            let line = format!("{channel} {url} -\r");
            let expected = Query { channel: channel.as_bytes(), url: Some(url.as_bytes()) };
            prop_assert_eq!(Query::parse(line.as_bytes()), expected);
        }

        #[test]
        fn any_bytes_in_any_pieces_get_one_reply_a_line(
            bytes in vec(prop_oneof![any::<u8>(), Just(b'\n'), Just(b'7'), Just(b' ')], 0..300),
            piece in 1..40usize,
        ) {
            let (mut lines, mut replies) = (Lines::default(), Vec::new());
            for piece in bytes.chunks(piece) {
                lines.feed(piece, |line| write_reply(&mut replies, Query::parse(line).channel, Limit::Nothing));
            }
            let count = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count();
            prop_assert_eq!(count(&replies), count(&bytes));
            prop_assert!(replies.is_ascii());
        }
    }
}
