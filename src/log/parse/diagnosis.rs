//! Says why a line is no request, and what to do about it.

use super::fields::Fields;
use super::options::{Choices, Habits, Layout};
use super::url::without_credentials;
use super::words::Mismatch;
use super::wrapping;
use crate::text::{decode_into, printable};

const EXCERPT_CHARACTERS: usize = 240;
const HEADER_WORDS: &str = "time timestamp date elapsed duration client remotehost code result status bytes size \
    method url type squid access logfile turned export exported report";

/// Whether a line that is no request is no fault either: a blank one, a comment, or a title or
/// column names at the start of a file.
pub fn is_header(line: &[u8], is_at_start: bool) -> bool {
    let is_known = |word: &&[u8]| HEADER_WORDS.split(' ').any(|known| word.eq_ignore_ascii_case(known.as_bytes()));
    let known_words = || line.split(|byte| !byte.is_ascii_alphabetic()).filter(is_known).count();
    let is_title = || line.len() < 200 && line.iter().filter(|byte| byte.is_ascii_digit()).count() <= 16;
    line.trim_ascii().first().is_none_or(|&byte| byte == b'#') || is_at_start && is_title() && known_words() >= 2
}

/// The start of a line, safe to print, and without credentials.
pub fn excerpt(line: &[u8]) -> String {
    let mut buffer = String::new();
    let text = decode_into(&line[..line.len().min(16 << 10)], &mut buffer);
    let lower = text.to_ascii_lowercase();
    let end = ["authorization:", "cookie:"].iter().filter_map(|header| lower.find(header)).min().unwrap_or(text.len());
    let clean = |word: &str| without_credentials(word, &mut String::new()).to_owned();
    let text = text[..end].split(' ').map(clean).collect::<Vec<_>>().join(" ");
    let shown: String = text.chars().take(EXCERPT_CHARACTERS).collect();
    format!("{}{}", printable(&shown), if shown.len() < text.len() { "…" } else { "" })
}

impl Choices {
    /// The field at which the line leaves the format that it follows furthest.
    pub fn diagnose(&self, line: &str) -> String {
        let attempts =
            wrapping::suffixes(line).flat_map(|start| self.layouts.iter().map(move |layout| (start, layout)));
        let failures = attempts.filter_map(|(start, layout)| {
            let mismatch = layout.parse(start, &mut Habits::default(), &mut Fields::default()).err()?;
            let progress = start.split(' ').count().saturating_sub(mismatch.rest.split(' ').count());
            // Past a supposed prefix, a field or two can match by chance.
            let is_telling = progress > 2 || start.len() == line.trim_start_matches([' ', '\t']).len();
            (is_telling && *layout != Layout::Inkling).then_some((progress, layout, mismatch))
        });
        match failures.min_by_key(|(progress, ..)| std::cmp::Reverse(*progress)) {
            Some((_, layout, mismatch)) => describe(layout, mismatch),
            None => "part of it is cut short".into(),
        }
    }

    pub fn expected(&self) -> &'static str {
        if self.is_exclusive { "in the given logformat" } else { "a Squid access log in a format that is detected" }
    }

    pub fn fix(&self, line: &str) -> String {
        let other_log = if line.contains(" SWAPOUT ") || line.contains(" RELEASE ") {
            Some("store.log")
        } else {
            line.split_once('|').filter(|(start, _)| start.contains(" kid") || start.len() == 19).map(|_| "cache.log")
        };
        match other_log {
            _ if !self.unusable.is_empty() => self.unusable.join("\n"),
            _ if self.is_exclusive => {
                "Copy the format from its `logformat` line in squid.conf, or use --squid-conf.".into()
            }
            Some(name) => {
                format!("It looks like Squid's {name}. Give access.log, and its format by --logformat if need be.")
            }
            None => "Its fields could not be told by their looks. For such a format, give its logformat string by \
                     --logformat, or the squid.conf that defines it by --squid-conf."
                .into(),
        }
    }
}

fn describe(layout: &Layout, Mismatch { rest, expected }: Mismatch) -> String {
    let (format, expected) = match layout {
        Layout::Native | Layout::Inkling => ("the native format", expected.into()),
        Layout::Web => ("the common format", expected.into()),
        Layout::Detected(_) => ("the detected format", expected.into()),
        Layout::Custom(_) if expected.trim().is_empty() => ("the logformat", "a blank and more fields".into()),
        Layout::Custom(_) => ("the logformat", format!("`{}`", printable(expected))),
    };
    match rest.split_ascii_whitespace().next() {
        Some(found) => {
            let found: String = excerpt(found.as_bytes()).chars().take(60).collect();
            format!("it has `{found}` where {format} has {expected}")
        }
        None => format!("it ends where {format} has {expected}"),
    }
}
