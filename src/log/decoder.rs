//! One file's lines to requests, with an account of those that are none.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::doubles::{come_in_pairs, likeness};
use super::file::{Ending, Line, Lines, MAX_LINE_BYTES};
use super::parse::{Options, Parser, excerpt, is_header, looks_like_request};
use super::summary::{Example, MAX_EXAMPLES};
use super::{Request, Summary};
use crate::text::{printable, size};

/// A file with this many malformed lines and no request is no log. A journal may well open with
/// hundreds of Squid's start-up messages.
const MAX_MALFORMED_AT_START: u64 = 10_000;
/// How many of its first lines show what kind of log it is.
const SAMPLE_LINES: usize = 1000;

/// Why [`Decoder::pump`] returned.
pub enum Pause {
    /// The next request, at this time, is past the bound.
    Later(i64),
    Budget,
    End,
    NoLog,
    Failed(io::Error),
}

/// How far [`Decoder::pump`] may go.
pub struct Bounds {
    /// Requests at this time or after it wait.
    pub before_ms: i64,
    pub lines: usize,
    /// Lines that start at this offset or after it wait.
    pub before_offset: u64,
    /// Whether the file is complete, so that a last line needs no newline.
    pub is_complete: bool,
}

pub struct Decoder {
    path: PathBuf,
    parser: Parser,
    has_requests: bool,
    malformed: u64,
    /// Held back until the file proves to be a log; if it does not, one error says more.
    early_examples: Vec<Example>,
    /// The lines before this one have been part of a sample.
    sampled_until: u64,
    requests: u64,
    /// Malformed lines that seem meant as requests, and the first of them.
    misread: (u64, Option<Example>),
    pub is_inklings: bool,
    /// Each request is in it twice.
    pub is_doubled: bool,
}

impl Decoder {
    pub fn new(path: &Path, options: &Options) -> Self {
        let parser = Parser::new(options, path);
        Self {
            path: path.into(),
            parser,
            has_requests: false,
            malformed: 0,
            early_examples: Vec::new(),
            sampled_until: 0,
            requests: 0,
            misread: (0, None),
            is_inklings: false,
            is_doubled: false,
        }
    }

    /// Hands out requests within `bounds`, and takes the lines read off its budget. A line whose
    /// request `deliver` refuses stays unread.
    pub fn pump(
        &mut self,
        lines: &mut Lines,
        bounds: &mut Bounds,
        summary: &mut Summary,
        deliver: &mut impl FnMut(&Request, &mut Summary) -> Result<()>,
    ) -> Result<Pause> {
        while bounds.lines > 0 {
            if !self.has_requests && lines.count() >= self.sampled_until {
                match lines.peek() {
                    Ok(Some(line)) if line.ending != Ending::Unfinished || bounds.is_complete => self.sample(lines),
                    Ok(_) => {}
                    Err(error) => return Ok(Pause::Failed(error)),
                }
            }
            let is_past_bound = lines.offset() >= bounds.before_offset;
            let line = match lines.peek() {
                Ok(Some(_)) if is_past_bound => return Ok(Pause::Budget),
                Ok(Some(line)) if line.ending != Ending::Unfinished || bounds.is_complete => line,
                Ok(_) => return Ok(Pause::End),
                Err(error) => return Ok(Pause::Failed(error)),
            };
            let (mut delivered, mut later) = (false, None);
            let mut on_request = |request: &Request| {
                if !delivered && (later.is_some() || request.time_ms >= bounds.before_ms) {
                    later.get_or_insert(request.time_ms);
                    return Ok(());
                }
                delivered = true;
                deliver(request, summary)
            };
            let is_sound = line.ending != Ending::TooLong && self.parser.parse(line.text, &mut on_request)?;
            if !self.has_requests && (delivered || later.is_some()) {
                self.parser.check_unambiguous(&self.path, line.text, line.number)?;
                self.accept_as_log(summary);
            }
            if let Some(time_ms) = later {
                return Ok(Pause::Later(time_ms));
            }
            summary.lines += 1;
            self.requests += u64::from(delivered);
            bounds.lines -= 1;
            if !is_sound && !is_header(line.text, !self.has_requests && self.malformed == 0) {
                self.reject(line, summary);
                if line.ending == Ending::Unfinished && !delivered {
                    // The rest may yet be written, so the checkpoint stays before it.
                    return Ok(Pause::End);
                }
                if !self.has_requests && self.malformed == MAX_MALFORMED_AT_START {
                    lines.advance();
                    return Ok(Pause::NoLog);
                }
            }
            lines.advance();
        }
        Ok(Pause::Budget)
    }

    fn sample(&mut self, lines: &Lines) {
        let sample: Vec<&[u8]> = lines.at_hand().split(|&byte| byte == b'\n').take(SAMPLE_LINES).collect();
        self.sampled_until = lines.count() + sample.len() as u64;
        if let Some(finding) = self.parser.detect(&sample) {
            tracing::warn!("{} is in a format of its own: {finding}. If that is wrong, give --logformat", self.name());
        }
        let (mut trial, mut requests) = (self.parser.trial(), Vec::new());
        for line in sample {
            let mut note = |request: &Request| {
                self.is_inklings |= request.hints.limit.is_some();
                requests.push((likeness(request), line));
                Ok(())
            };
            let _ = trial.parse(line.trim_ascii_end(), &mut note);
        }
        self.is_doubled = come_in_pairs(&requests, self.parser.choices.is_named_twice);
    }

    pub fn name(&self) -> String {
        printable(&self.path.to_string_lossy()).into_owned()
    }

    /// What is wrong with a file of which most requests could not be read. The rest would mislead.
    pub fn misreading(&self) -> Option<String> {
        let Example { file, line, problem, text } =
            self.misread.1.as_ref().filter(|_| self.misread.0 > self.requests.max(2))?;
        let (bad, all) = (self.misread.0, self.misread.0 + self.requests);
        Some(format!(
            "{bad} of the {all} requests in {file} cannot be read\n  line {line}: {text}\n  {problem}\n{}",
            self.parser.choices.fix(text)
        ))
    }

    /// Takes the file for a log, and warns of the malformed lines so far.
    fn accept_as_log(&mut self, summary: &mut Summary) {
        self.has_requests = true;
        self.early_examples.drain(..).for_each(|example| summary.warn_of(example));
    }

    /// What is wrong with a file that has had lines but no request.
    pub fn complaint(&self) -> Option<String> {
        let Example { file, line, problem, text } = self.early_examples.first()?;
        Some(format!(
            "{file} is not {}\n  line {line}: {text}\n  {problem}\n{}",
            self.parser.choices.expected(),
            self.parser.choices.fix(text)
        ))
    }

    fn reject(&mut self, line: Line, summary: &mut Summary) {
        summary.malformed += 1;
        self.malformed += 1;
        if line.ending != Ending::TooLong && looks_like_request(&String::from_utf8_lossy(line.text)) {
            let example = || Example::new(&self.path, line.number, self.parser.diagnose(line.text), excerpt(line.text));
            self.misread = (self.misread.0 + 1, Some(self.misread.1.take().unwrap_or_else(example)));
        }
        let shown = if self.has_requests { &summary.examples } else { &self.early_examples };
        if shown.len() >= MAX_EXAMPLES {
            tracing::debug!("passing over line {} of {}: {}", line.number, self.path.display(), excerpt(line.text));
            return;
        }
        let problem = match line.ending {
            Ending::TooLong => format!("the line is longer than the limit of {}", size(MAX_LINE_BYTES as u64)),
            _ => self.parser.diagnose(line.text),
        };
        let example = Example::new(&self.path, line.number, problem, excerpt(line.text));
        if self.has_requests { summary.warn_of(example) } else { self.early_examples.push(example) }
    }
}

/// Which file's turn it is, given the time of each one's next request, and the time at which its
/// turn ends. The earlier file wins a tie.
pub fn next_turn(heads: impl Iterator<Item = Option<i64>> + Clone) -> Option<(usize, i64)> {
    let waiting = heads.enumerate().filter_map(|(index, head)| Some((head?, index)));
    let (_, first) = waiting.clone().min()?;
    let others = waiting.filter(|&(_, index)| index != first);
    Some((first, others.map(|(time, index)| time + i64::from(index > first)).min().unwrap_or(i64::MAX)))
}
