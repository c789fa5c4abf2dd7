//! The lines of Squid's external ACL protocol.

use std::io::Write;

use crate::policy::Limit;
use crate::squid::wire::{Answer, MAX_LINE, Manner, escape};

/// Squid's channel is a 64-bit counter, so a longer run of digits is something else.
const MAX_CHANNEL: usize = 64;
/// The most that a question to the daemon adds to its URL.
const QUESTION_OVERHEAD: usize = 48;

const ABSENT: &[u8] = b"-";

/// What the lines in `squid.conf` send and expect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Protocol {
    /// The URL; answered by the note `inkling_limit`
    #[default]
    #[value(name = "1")]
    First,
    /// The URL, any rewritten URL and any range; answered by `inkling_limit_` and `inkling_id_`
    // Squid 6 and 7 warn of each note whose name does not end in `_`.
    #[value(name = "2")]
    Second,
    /// The same, and then the store ID from Squid's own Store-ID helper
    #[value(name = "3")]
    WithStoreId,
    /// As 2, and then a letter of any cookie and of any `Authorization`; also answered by `inkling_alias_`
    #[value(name = "4")]
    WithAliases,
}

/// `[channel] URL …`. Any bytes at all make a query, since every line must be answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Query<'a> {
    /// Empty without `concurrency`.
    pub channel: &'a [u8],
    /// Still escaped. `None` if the line holds nothing to ask the daemon about.
    pub url: Option<&'a [u8]>,
    pub store_id: Option<&'a [u8]>,
    pub manner: Manner,
}

impl<'a> Query<'a> {
    pub fn parse(line: &'a [u8], protocol: Protocol) -> Self {
        let (channel, mut words) = split_channel(line);
        let [url, rewritten, range, fourth, fifth] = [(); 5].map(|()| words.next());
        let is_joinable = protocol == Protocol::WithAliases && [fourth, fifth] == [Some(ABSENT); 2];
        let [url, rewritten, range, fourth] =
            [url, rewritten, range, fourth].map(|word| word.filter(|word| *word != ABSENT));
        let (url, manner) = match protocol {
            Protocol::First => (url, Manner::default()),
            _ => {
                let (is_range, is_rewritten) = (range.is_some(), rewritten.is_some());
                (rewritten.or(url), Manner { takes_id: true, is_range, is_rewritten, is_joinable })
            }
        };
        let url = url.filter(|_| line.len() < MAX_LINE - QUESTION_OVERHEAD);
        Self { channel, url, store_id: fourth.filter(|_| protocol == Protocol::WithStoreId), manner }
    }
}

/// The channel, which is empty without `concurrency`, and the words after it.
pub(super) fn split_channel(line: &[u8]) -> (&[u8], impl Iterator<Item = &[u8]>) {
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).peekable();
    let channel = words.next_if(|word| word.len() <= MAX_CHANNEL && word.iter().all(u8::is_ascii_digit));
    (channel.unwrap_or_default(), words)
}

/// Squid remembers an `OK` for a while and asks again after an `ERR`. So only "store as usual" is `OK`, and not even
/// that with a store ID of Inkling's, whose rule may be retired at any moment.
pub fn write_reply(out: &mut Vec<u8>, channel: &[u8], answer: &Answer, protocol: Protocol) {
    if !channel.is_empty() {
        out.extend_from_slice(channel);
        out.push(b' ');
    }
    let order = answer.alias.as_ref().and_then(|alias| Some((alias.order.as_ref()?, alias.origin_judges)));
    // Writing to memory cannot fail.
    let _ = match (answer.limit, protocol) {
        (Limit::Any, _) => write!(out, "{}", if order.is_some() { "ERR" } else { "OK" }),
        (limit, Protocol::First) => write!(out, "ERR inkling_limit={limit}"),
        (limit, _) => write!(out, "ERR inkling_limit_={limit}"),
    };
    if protocol != Protocol::First && (answer.id.is_some() || answer.alias.is_some()) {
        out.extend_from_slice(b" inkling_id_=");
        let _ = answer.id.iter().try_for_each(|id| write!(out, "{id}"));
        let _ = answer.alias.iter().try_for_each(|alias| write!(out, ",{}", escape(&alias.name)));
    }
    if let Some((order, origin_judges)) = order {
        let _ =
            write!(out, " inkling_alias_={}{}", escape(order), if origin_judges { " inkling_judged_=1" } else { "" });
    }
    out.push(b'\n');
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
            let expected = Query { channel: channel.as_bytes(), url: Some(url.as_bytes()), store_id: None, manner: Manner::default() };
            prop_assert_eq!(Query::parse(line.as_bytes(), Protocol::First), expected);

            let line = format!("{channel} http://before/ {url} bytes=0-9 -");
            let manner = Manner { takes_id: true, is_range: true, is_rewritten: true, is_joinable: false };
            prop_assert_eq!(Query::parse(line.as_bytes(), Protocol::Second), Query { manner, ..expected });
        }

        #[test]
        fn any_bytes_in_any_pieces_get_one_reply_a_line(
            bytes in vec(prop_oneof![any::<u8>(), Just(b'\n'), Just(b'7'), Just(b' ')], 0..300),
            piece in 1..40usize,
        ) {
            let (mut lines, mut replies) = (Lines::default(), Vec::new());
            for piece in bytes.chunks(piece) {
                let (answer, protocol) = (Answer { limit: Limit::Nothing, ..Answer::AS_USUAL }, Protocol::Second);
                lines.feed(piece, |line| write_reply(&mut replies, Query::parse(line, protocol).channel, &answer, protocol));
            }
            let count = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count();
            prop_assert_eq!(count(&replies), count(&bytes));
            prop_assert!(replies.is_ascii());
        }
    }
}
