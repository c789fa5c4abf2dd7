//! One line of bytes to requests, in whichever format it is.

mod columns;
mod detection;
mod diagnosis;
mod escape;
mod fields;
mod headers;
mod logformat;
mod native;
mod options;
#[cfg(test)]
mod tests;
mod time;
mod tokens;
mod url;
mod vary;
mod web;
mod words;
mod wrapping;

use std::path::Path;

use anyhow::{Result, bail};

pub use self::detection::looks_like_request;
pub use self::diagnosis::{excerpt, is_header};
use self::fields::{Fields, Scratch, Shape};
pub use self::native::{INKLING_LOGFORMAT, INKLING_LOGFORMAT_FULL_URLS};
pub use self::options::Options;
use self::options::{Choices, Habits, Layout};
pub use self::url::{decode_url, is_secret_name, without_credentials};
use super::Request;
use crate::text::decode_into;

/// Parses the lines of one file. Its format may change midway, as when Squid is reconfigured.
pub struct Parser {
    pub(super) choices: Choices,
    memory: Memory,
    latin1: String,
}

#[derive(Default)]
struct Memory {
    /// The layout that the last request was in.
    current: usize,
    habits: Habits,
    scratch: Scratch,
}

impl Parser {
    pub fn new(options: &Options, path: &Path) -> Self {
        Self {
            choices: options.choices(path),
            memory: Memory { scratch: Scratch::new(options.rules.clone()), ..Memory::default() },
            latin1: String::new(),
        }
    }

    /// Hands out the line's requests, and says whether they were all of it.
    #[inline]
    pub fn parse(&mut self, line: &[u8], deliver: &mut impl FnMut(&Request) -> Result<()>) -> Result<bool> {
        let line = decode_into(line, &mut self.latin1);
        let (layouts, memory) = (&self.choices.layouts[..], &mut self.memory);
        let mut fields = Fields::default();
        match layouts[memory.current].parse(line, &mut memory.habits, &mut fields) {
            Ok(shape) if shape == Shape::Usual || memory.glued_record(layouts, line).is_none() => {
                memory.habits.has_requests = true;
                deliver(&fields.request(&mut memory.scratch)).map(|()| true)
            }
            _ if line.trim_ascii().is_empty() => Ok(true),
            _ => memory.parse_unusual(layouts, line, deliver),
        }
    }

    /// Finds a format for a file's first `lines`, if those that are known cannot read most of its requests.
    /// Returns what the administrator should know of it.
    pub(super) fn detect(&mut self, lines: &[&[u8]]) -> Option<String> {
        let texts: Vec<String> = lines.iter().map(|line| decode_into(line, &mut String::new()).to_owned()).collect();
        let texts: Vec<&str> = texts
            .iter()
            .map(|text| text.trim_matches(['\r', '\u{feff}']))
            .filter(|text| looks_like_request(text))
            .collect();
        let mut trial = self.trial();
        let known = texts.iter().filter(|text| trial.parse(text.as_bytes(), &mut |_| Ok(())).unwrap_or(false)).count();
        let columns =
            (!self.choices.is_exclusive && known * 2 < texts.len()).then(|| detection::detect(&texts)).flatten()?;
        let elapsed = columns.elapsed.as_ref().map_or("missing".into(), |column| column.name());
        let finding = format!("its size is taken to be {}, and its response time {elapsed}", columns.bytes.name());
        self.choices.layouts.insert(0, Layout::Detected(columns.into()));
        self.choices.rivals.clear();
        Some(finding)
    }

    /// A parser for the same formats, whose reading leaves no mark on this one.
    pub(super) fn trial(&self) -> Self {
        Self { choices: self.choices.clone(), memory: Memory::default(), latin1: String::new() }
    }

    /// Why a line is no request.
    pub fn diagnose(&self, line: &[u8]) -> String {
        self.choices.diagnose(decode_into(line, &mut String::new()))
    }

    /// Fails if two of the formats that were named read the line differently.
    pub(super) fn check_unambiguous(&self, path: &Path, line: &[u8], number: u64) -> Result<()> {
        let mut buffer = String::new();
        let text = decode_into(line, &mut buffer);
        let mut readings = self.choices.rivals.iter().zip(&self.choices.layouts).filter_map(|(name, layout)| {
            let (mut fields, mut scratch) = (Fields::default(), Scratch::default());
            layout.parse(text, &mut Habits::default(), &mut fields).ok()?;
            let Request { time_ms, status, bytes, url, .. } = fields.request(&mut scratch);
            Some((name, [time_ms.to_string(), status.to_string(), bytes.to_string(), excerpt(url.as_bytes())]))
        });
        let Some((name, values)) = readings.next() else { return Ok(()) };
        for (rival, others) in readings {
            let mut fields = ["time", "status", "size", "URL"].iter().zip(&values).zip(&others);
            if let Some(((field, value), other)) = fields.find(|((_, value), other)| value != other) {
                bail!(
                    "the format of {} is ambiguous\n  line {number}: {}\n  its {field} is {value} in format `{name}`, \
                     but {other} in `{rival}`\nName the right one by --logformat.",
                    path.display(),
                    excerpt(line)
                );
            }
        }
        Ok(())
    }
}

impl Memory {
    /// Takes a line apart: its wrapping, its prefix, and records that were glued together.
    fn parse_unusual(
        &mut self,
        layouts: &[Layout],
        line: &str,
        deliver: &mut dyn FnMut(&Request) -> Result<()>,
    ) -> Result<bool> {
        let (message, times) = wrapping::unwrap(line).unwrap_or((line.into(), 1));
        let (mut rest, mut is_sound) = (&*message, true);
        while !rest.is_empty() {
            let (first, mut after) = rest.split_at(self.glued_record(layouts, rest).unwrap_or(rest.len()));
            let mut found = self.find_record(layouts, first);
            if found.is_none() && (after.is_empty() || starts_like_record(first)) {
                is_sound = false;
            } else if found.is_none() && matches!(layouts[0], Layout::Custom(_)) {
                // What looked like a prefix may be the format's own first fields.
                found = self.find_record(layouts, rest).inspect(|_| after = "");
            }
            if let Some(fields) = found {
                let request = fields.request(&mut self.scratch);
                (0..times).try_for_each(|_| deliver(&request))?;
            }
            rest = after;
        }
        Ok(is_sound)
    }

    /// Where a second record begins in `line`.
    fn glued_record(&self, layouts: &[Layout], line: &str) -> Option<usize> {
        let layout = &layouts[self.current];
        let by_format = || {
            // Most formats begin with the time, whose first digits are the same in both records.
            let start = line.as_bytes().get(..5).filter(|_| matches!(layout, Layout::Custom(_)))?;
            let is_record = |text| layout.parse(text, &mut Habits::default(), &mut Fields::default()).is_ok();
            memchr::memmem::find_iter(line.as_bytes(), start).skip(1).take(3).find(|&at| is_record(&line[at..]))
        };
        by_format().or_else(|| native::glued_record(line)).or_else(|| web::glued_record(line))
    }

    fn find_record<'a>(&mut self, layouts: &'a [Layout], text: &'a str) -> Option<Fields<'a>> {
        for start in wrapping::suffixes(text) {
            for (index, layout) in layouts.iter().enumerate() {
                let mut fields = Fields::default();
                if layout.parse(start, &mut self.habits, &mut fields).is_ok() {
                    // A built-in format would go on to accept the named one's lines, and miss fields.
                    if !self.habits.has_requests
                        || !matches!(layouts[self.current], Layout::Custom(_) | Layout::Detected(_))
                    {
                        self.current = index;
                    }
                    self.habits.has_requests = true;
                    return Some(fields);
                }
            }
        }
        None
    }
}

/// Tells the stump of a record from a prefix, when either stands before a whole record.
fn starts_like_record(text: &str) -> bool {
    let mut words = text.split_ascii_whitespace();
    let is_number = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    words.next().is_some_and(is_number) && words.next().is_none_or(|word| is_number(word) || word == "-")
}
