//! What syslog, journald and container runtimes put around a line.

use std::borrow::Cow;
use std::iter::successors;

use serde::Deserialize;

use super::words::{skip_blanks, word};

/// RFC 5424 has seven words and then its structured data.
const MAX_PREFIX_WORDS: usize = 20;
const MAX_REPEATS: usize = 10_000;

/// The line, and then the line from each of its first words on. Prefixes vary without end, while
/// a record is unmistakable, so the record is sought and the prefix is never parsed.
pub fn suffixes(line: &str) -> impl Iterator<Item = &str> {
    let words = successors(Some(skip_blanks(line)), |rest| Some(skip_blanks(word(rest).ok()?.0)));
    // Syslog's priority may stand right before the record, and RFC 5424's mark before its message.
    let after_priority = line.strip_prefix('<').and_then(|rest| Some(rest.split_once('>')?.1));
    words.take(MAX_PREFIX_WORDS).map(|rest| rest.trim_start_matches('\u{feff}')).chain(after_priority)
}

/// The message in a line of Docker's or journald's JSON, or in rsyslog's note that one was
/// repeated, and how often it counts.
pub fn unwrap(line: &str) -> Option<(Cow<'_, str>, usize)> {
    #[derive(Deserialize)]
    struct Entry {
        #[serde(alias = "MESSAGE", alias = "message")]
        log: String,
    }
    if line.starts_with('{') {
        let entry: Entry = serde_json::from_str(line).ok()?;
        return Some((entry.log.trim_end_matches(['\r', '\n']).to_owned().into(), 1));
    }
    let (prefix, note) = line.strip_suffix(']')?.split_once(": message repeated ")?;
    let (times, message) = note.split_once(" times: [")?;
    let times = times.parse().ok().filter(|times| (1..=MAX_REPEATS).contains(times) && !prefix.contains('/'))?;
    Some((message.into(), times))
}
