//! The common and combined log formats, as Squid and web servers write them.

use nom::Parser;
use nom::character::complete::char;
use nom::sequence::{delimited, terminated};

use super::columns::is_result;
use super::fields::{Fields, Shape};
use super::time;
use super::words::{Mismatch, amount, code, field, is_blank, skip_blanks, status, word};

pub fn parse<'a>(line: &'a str, fields: &mut Fields<'a>) -> Result<Shape, Mismatch<'a>> {
    const START: &str = "the client, two user names and a time in brackets (%>a %[ui %[un [%tl])";
    let line = skip_blanks(line);
    let (names, mut rest) = line.split_at(line.find(" [").map_or(0, |blank| blank + 1));
    read_names(names, fields).ok_or(Mismatch { rest: line, expected: START })?;
    let bracketed = |input| delimited(char('['), time::any, char(']')).parse(input);
    (rest, fields.time_ms) = field(rest, "a time such as [14/Nov/2023:22:13:20 +0000] ([%tl])", bracketed)?;

    let (request, outcome) = split_request(rest)
        .ok_or(Mismatch { rest, expected: "the request in quotes, then the status (\"%rm %ru HTTP/%rv\" %>Hs)" })?;
    let (method, target) = request.split_once(' ').unwrap_or((request, ""));
    let is_protocol = |word: &str| (code, char('/'), amount).parse_complete(word).is_ok();
    fields.method = method;
    fields.url.text = target.rsplit_once(' ').filter(|(_, last)| is_protocol(last)).map_or(target, |(url, _)| url);

    (rest, fields.status) = field(outcome, "the status (%>Hs)", status)?;
    (rest, fields.bytes) = amount(rest)
        .ok()
        .filter(|(after, _)| after.bytes().next().is_none_or(is_blank))
        .ok_or(Mismatch { rest, expected: "the reply's size in bytes (%<st)" })?;
    read_tail(rest, fields);
    Ok(if rest.contains('[') || request.contains('[') { Shape::Loose } else { Shape::Usual })
}

/// Finds Squid's result among the further fields, and the response time if that is the only number beside it.
fn read_tail<'a>(tail: &'a str, fields: &mut Fields<'a>) {
    // In `combined` the result follows two quoted headers, in which Squid escapes nothing.
    let places = [0].into_iter().chain(memchr::memchr_iter(b'"', tail.as_bytes()).map(|quote| quote + 1));
    for unquoted in places.filter_map(|at| tail[at..].strip_prefix(' ')?.split('"').next()) {
        let words = || unquoted.split_ascii_whitespace();
        if let Some(result) = words().find_map(squid_result) {
            let outside = tail.split('"').step_by(2).flat_map(str::split_ascii_whitespace);
            let mut numbers = outside.filter_map(|word| word.parse().ok());
            let first = numbers.next();
            (fields.result, fields.elapsed_ms) = (result, first.filter(|_| numbers.next().is_none()).unwrap_or(0));
            return;
        }
    }
}

/// `client ident user`, after `host:port` in Apache's `vhost_combined`. A user may have blanks.
fn read_names<'a>(names: &'a str, fields: &mut Fields<'a>) -> Option<()> {
    let mut words = names.split_ascii_whitespace();
    let (first, second, third) = (words.next()?, words.next()?, words.next()?);
    fields.client = first;
    match (words.next(), words.clone().next()) {
        (None, _) => {}
        (Some(fourth), _) if second == "-" => {
            [third, fourth].into_iter().chain(words).all(|w| w != "-").then_some(())?
        }
        (Some(_), None) => {
            let (host, port) = first.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok())?;
            host.contains(|c: char| c.is_ascii_lowercase()).then_some(())?;
            (fields.client, fields.site) = (second, Some(["", host, port]));
        }
        _ => return None,
    }
    Some(())
}

/// The text in quotes and what follows it. The URL may have quotes of its own.
fn split_request(input: &str) -> Option<(&str, &str)> {
    let input = input.strip_prefix('"')?;
    memchr::memchr_iter(b'"', input.as_bytes()).find_map(|quote| {
        let outcome = input[quote + 1..].strip_prefix(' ')?;
        terminated(status, char(' ')).parse_complete(outcome).is_ok().then(|| (&input[..quote], outcome))
    })
}

/// `TCP_MISS`, alone or before a status or a hierarchy code.
fn squid_result(word: &str) -> Option<&str> {
    let (rest, result) = code(word).ok()?;
    let has_hierarchy = rest.strip_prefix(':').is_some_and(|rest| code(rest).is_ok()) && result.contains('_');
    (has_hierarchy || is_result(result) && (rest.is_empty() || rest.starts_with([':', '/']))).then_some(result)
}

/// Where a second record begins in `line`.
pub fn glued_record(line: &str) -> Option<usize> {
    let is_time = |&at: &usize| (time::written, char(']'), char(' '), char('"')).parse(&line[at + 1..]).is_ok();
    let second_time = memchr::memchr_iter(b'[', line.as_bytes()).filter(is_time).nth(1)?;
    let (client, _) = line[..second_time].trim_end().rmatch_indices(' ').nth(2)?;
    let (_, glued) = word(&line[client + 1..]).ok()?;
    // The first record ends in a hierarchy code or a quote, and no address has either.
    Some(client + 1 + glued.rfind(|c: char| c.is_ascii_uppercase() || c == '"').map_or(0, |last| last + 1))
}
