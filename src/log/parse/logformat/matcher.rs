//! Reads a line by a compiled format.
//!
//! Squid does not always escape a field's delimiter, so a text field ends at the first place from
//! which the rest of the line can be read.

use chrono::format::Parsed as Calendar;
use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::{tag, take_while_m_n};
use nom::character::complete::digit1;

use super::codes::Role;
use super::syntax::Padding;
use super::{Field, Logformat, Step, calendar, is_calendar};
use crate::log::parse::escape::{Escaped, Quoting};
use crate::log::parse::fields::{Fields, Shape};
use crate::log::parse::time;
use crate::log::parse::words::{
    Mismatch, amount, code, contains_either, elapsed, is_blank, present, skip_blanks, span, status,
};

/// Keeps a hostile line from taking exponential time.
const MAX_RETRIES: u32 = 1000;

impl Logformat {
    /// `is_proven` says that the file has had lines in this format. Until then, a URL with blanks
    /// is more likely a field that the format does not name.
    pub fn parse<'a>(&'a self, line: &'a str, is_proven: bool, fields: &mut Fields<'a>) -> Result<Shape, Mismatch<'a>> {
        let furthest = Mismatch { rest: line, expected: "" };
        let mut matcher =
            Matcher { fields, clock: self.clock, is_proven, retries: 0, furthest, start_ms: 0, subsecond_ms: 0 };
        if matcher.run(&self.steps, skip_blanks(line), &Calendar::new()) {
            Ok(if matcher.retries == 0 { Shape::Usual } else { Shape::Loose })
        } else {
            Err(matcher.furthest)
        }
    }
}

pub fn ends_by_itself(role: Role) -> bool {
    use Role::*;
    is_calendar(role)
        || matches!(role, Seconds | Subsecond | StartTime | Elapsed | Result | Status | Bytes | OtherNumber)
}

struct Matcher<'a, 'f> {
    fields: &'f mut Fields<'a>,
    clock: Role,
    is_proven: bool,
    retries: u32,
    furthest: Mismatch<'a>,
    start_ms: i64,
    subsecond_ms: i64,
}

impl<'a> Matcher<'a, '_> {
    fn run(&mut self, steps: &'a [Step], mut rest: &'a str, calendar: &Calendar) -> bool {
        let mut extended = None;
        for (index, step) in steps.iter().enumerate() {
            let field = match step {
                Step::Literal(text) => match strip_literal(rest, text) {
                    Some(after) => {
                        rest = after;
                        continue;
                    }
                    None => return self.miss(rest, text),
                },
                Step::Field(field) => field,
            };
            if field.spec.padding != Padding::None || field.pattern.is_some() {
                rest = rest.trim_start_matches(' ');
            }
            if !ends_by_itself(field.spec.code.role) {
                return self.text(field, &steps[index + 1..], rest, extended.as_ref().unwrap_or(calendar));
            }
            let after = match &field.pattern {
                Some(pattern) if field.is_used => pattern.read(rest, extended.get_or_insert_with(|| calendar.clone())),
                Some(pattern) => pattern.read(rest, &mut Calendar::new()),
                None => self.value(field, rest),
            };
            let Some(after) = after else { return self.miss(rest, &field.spec.label) };
            rest = after;
        }
        self.finish(rest, extended.as_ref().unwrap_or(calendar))
    }

    /// Reads a field that shows its own end, and gives the rest.
    fn value(&mut self, field: &Field, input: &'a str) -> Option<&'a str> {
        fn keep<'a, T, E>(field: &Field, parsed: Result<(&'a str, T), E>, slot: &mut T) -> Option<&'a str> {
            let (rest, value) = parsed.ok()?;
            if field.is_used {
                *slot = value;
            }
            Some(rest)
        }
        match field.spec.code.role {
            Role::Seconds => {
                let digits = take_while_m_n::<_, _, ()>(1, 10, |c: char| c.is_ascii_digit());
                keep(field, digits.map_res(str::parse::<i64>).map(|s| s * 1000).parse(input), &mut self.start_ms)
            }
            Role::StartTime => keep(field, time::epoch(input), &mut self.start_ms),
            Role::Subsecond => {
                // Without a precision, Squid writes milliseconds, and pads them only if asked.
                let to_ms = |digits: &str| match (digits.parse::<i64>(), field.spec.max_width) {
                    (Ok(value @ ..1000), None) => value,
                    (Ok(value @ ..1_000_000), Some(places @ 1..=6)) => value * 1000 / 10i64.pow(places as u32) % 1000,
                    _ => time::milliseconds(digits),
                };
                keep(field, digit1::<_, ()>.map(to_ms).parse(input), &mut self.subsecond_ms)
            }
            Role::Elapsed => keep(field, elapsed(input), &mut self.fields.elapsed_ms),
            Role::Result => keep(field, alt((code, tag("-"))).parse(input), &mut self.fields.result),
            Role::Status => keep(field, status(input), &mut self.fields.status),
            Role::Bytes => keep(field, amount(input), &mut self.fields.bytes),
            _ => elapsed(input).ok().map(|(rest, _)| rest),
        }
    }

    /// Tries each place where a text field could end, nearest first.
    fn text(&mut self, field: &'a Field, steps: &'a [Step], input: &'a str, calendar: &Calendar) -> bool {
        let quoting = field.spec.quoting;
        if let Some(inner) = input.strip_prefix('"').filter(|_| quoting == Quoting::Shell) {
            let Some(end) = find_stop(inner, 0, b'"', quoting) else { return self.miss(input, &field.spec.label) };
            self.keep_text(field, &inner[..end]);
            return self.run(steps, &inner[end + 1..], calendar);
        }
        let mut from = 0;
        loop {
            let end = find_stop(input, from, field.stop.unwrap_or(b' '), quoting).unwrap_or(input.len());
            let value = input[..end].trim_end_matches(' ');
            if value.is_empty() && field.stop == Some(b' ') || !self.may_be(field, value, steps) {
                return self.miss(input, &field.spec.label);
            }
            self.keep_text(field, value);
            if self.run(steps, &input[end..], calendar) {
                return true;
            }
            self.retries += 1;
            if end == input.len() || self.retries > MAX_RETRIES {
                return false;
            }
            let takes_the_rest = field.stop.is_none() && !input[end..].contains(" [");
            from = if takes_the_rest { input.len() } else { end + 1 };
        }
    }

    fn may_be(&self, field: &Field, value: &str, steps: &[Step]) -> bool {
        let has_blanks = || contains_either(value, b' ', b'\t');
        let is_fenced = || matches!(steps.first(), Some(Step::Literal(next)) if !value.contains(next.trim()));
        match field.spec.code.role {
            Role::Client | Role::Method | Role::Scheme | Role::Host | Role::Port | Role::Limit => {
                !value.bytes().any(|byte| is_blank(byte) || byte == b'"')
            }
            Role::Url | Role::Path => self.is_proven || !has_blanks() || is_fenced(),
            _ => true,
        }
    }

    fn keep_text(&mut self, field: &Field, text: &'a str) {
        let fields = &mut *self.fields;
        let escaped = Escaped { text: present(text), quoting: field.spec.quoting };
        match field.spec.code.role {
            _ if !field.is_used => {}
            Role::Client => fields.client = text,
            Role::Method => fields.method = text,
            Role::Url | Role::Path => fields.url = escaped,
            Role::Scheme => fields.site.get_or_insert_default()[0] = escaped.text,
            Role::Host => fields.site.get_or_insert_default()[1] = escaped.text,
            Role::Port => fields.site.get_or_insert_default()[2] = escaped.text,
            Role::ContentType => fields.content_type = escaped,
            Role::ContentLength => fields.headers.get_or_insert_default().content_length = escaped,
            Role::CacheControl => fields.headers.get_or_insert_default().cache_control = escaped,
            Role::Expires => fields.headers.get_or_insert_default().expires = escaped,
            Role::Date => fields.headers.get_or_insert_default().date = escaped,
            Role::Age => fields.headers.get_or_insert_default().age = escaped,
            Role::Vary => fields.headers.get_or_insert_default().vary = escaped,
            Role::AcceptEncoding => fields.headers.get_or_insert_default().varying[0] = Some(escaped),
            Role::ContentRange => fields.headers.get_or_insert_default().content_range = escaped,
            Role::Limit => fields.headers.get_or_insert_default().limit = Some(escaped.text),
            _ => {}
        }
    }

    fn finish(&mut self, rest: &'a str, calendar: &Calendar) -> bool {
        let rest = skip_blanks(rest);
        let is_mime_headers = rest.starts_with('[') && rest.ends_with(']');
        if !rest.is_empty() && !is_mime_headers {
            return self.miss(rest, "no more fields");
        }
        self.fields.time_ms = match self.clock {
            Role::Seconds => self.start_ms + self.subsecond_ms,
            Role::StartTime => self.start_ms + i64::from(self.fields.elapsed_ms),
            role => match calendar::seconds(calendar, role) {
                Some(seconds) => seconds * 1000 + self.subsecond_ms,
                None => return self.miss("", "a date that exists"),
            },
        };
        match self.fields.check() {
            Ok(()) => true,
            Err(mismatch) => {
                self.furthest = mismatch;
                false
            }
        }
    }

    fn miss(&mut self, rest: &'a str, expected: &'a str) -> bool {
        // What a retry runs into says less than what the first reading did.
        if self.retries == 0 {
            self.furthest = Mismatch { rest, expected };
        }
        false
    }
}

/// Spaces in the format stand for any blanks, and a field's padding may come first.
fn strip_literal<'a>(mut input: &'a str, mut literal: &str) -> Option<&'a str> {
    if !literal.starts_with(' ') {
        input = input.trim_start_matches(' ');
    }
    while !literal.is_empty() {
        let (blanks, text) = (span(literal, |byte| byte == b' '), span(literal, |byte| byte != b' '));
        input = match blanks {
            0 => input.strip_prefix(&literal[..text])?,
            _ => input.bytes().next().filter(|&byte| is_blank(byte)).map(|_| skip_blanks(input))?,
        };
        literal = &literal[blanks + text..];
    }
    Some(input)
}

/// The next `stop` that no backslash escapes.
fn find_stop(input: &str, mut from: usize, stop: u8, quoting: Quoting) -> Option<usize> {
    let bytes = input.as_bytes();
    let other = match quoting {
        Quoting::Quoted | Quoting::Shell if stop == b'"' => b'\\',
        _ if stop == b' ' => b'\t',
        _ => stop,
    };
    loop {
        let at = from + memchr::memchr2(stop, other, bytes.get(from..)?)?;
        if bytes[at] != b'\\' || stop == b'\\' {
            return Some(at);
        }
        from = at + 2;
    }
}
