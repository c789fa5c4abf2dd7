//! Squid's native format with its usual variations, and Inkling's own, which extends it.

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::tag;

use super::escape::{Escaped, Quoting};
use super::fields::{Fields, Shape};
use super::headers::Headers;
use super::time;
use super::words::{Mismatch, amount, code, elapsed, field, is_blank, outcome, present, skip_blanks, word};
use crate::log::split_url;

macro_rules! inkling_logformat {
    ($url:literal, $rest:expr) => {
        concat!(
            "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm ",
            $url,
            " - %Sh/%<a %#mt inkling1 %#{Content-Length}<h %#{Cache-Control}<h %#{Expires}<h %#{Date}<h %#{Age}<h",
            " %#{Vary}<h %#{Accept-Encoding}>h ",
            $rest
        )
    };
    ($url:literal) => {
        inkling_logformat!(
            $url,
            concat!(
                "%#{inkling_limit_}note inkling2 %#{inkling_id_}note %<Hs %#{Content-Range}<h %#{ETag}<h",
                " %#{Last-Modified}<h %#{Origin}>h %#{User-Agent}>h %#{Accept}>h %#{Accept-Language}>h",
                // One letter of `Authorization` shows that it is there.
                " %#{Cache-Control}>h %#{Pragma}>h %#.1{Authorization}>h"
            )
        )
    };
}

/// The native line without the user's name, then the headers that decide storing and purging.
/// All text is URL-escaped, so no header can break a line. It honours `strip_query_terms`.
pub const INKLING_LOGFORMAT: &str = inkling_logformat!("%#ru");
/// [`INKLING_LOGFORMAT`] with whole query strings.
pub const INKLING_LOGFORMAT_FULL_URLS: &str = inkling_logformat!("%#<ru");
/// The two that end before `inkling2`, which installed `squid.conf` files may have.
pub const FIRST_INKLING_LOGFORMATS: [&str; 2] =
    [inkling_logformat!("%#ru", "%#{inkling_limit}note"), inkling_logformat!("%#>ru", "%#{inkling_limit}note")];
const INKLING_MARK: &str = "inkling1 ";
const SECOND_MARK: &str = "inkling2 ";
const HIERARCHY: &str = "the user, then a hierarchy code such as HIER_DIRECT/192.0.2.1 (%[un %Sh/%<a)";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Native {
    /// The file has no user field, so every word before the hierarchy code is the URL's.
    lacks_user: bool,
}

impl Native {
    #[inline]
    pub fn parse<'a>(&mut self, line: &'a str, fields: &mut Fields<'a>) -> Result<Shape, Mismatch<'a>> {
        let mut rest = skip_blanks(line);
        (rest, fields.time_ms) = field(rest, "a time such as 1700000000.123 (%ts.%03tu)", time::any)?;
        (rest, fields.elapsed_ms) = field(rest, "the response time in milliseconds (%tr)", elapsed)?;
        (rest, fields.client) = field(rest, "the client's address (%>a)", word)?;
        (rest, (fields.result, fields.status)) = field(rest, "a result such as TCP_MISS/200 (%Ss/%03>Hs)", outcome)?;
        (rest, fields.bytes) = field(rest, "the reply's size in bytes (%<st)", amount)?;
        (rest, fields.method) = field(rest, "the method (%rm)", word)?;
        let mut shape;
        (rest, fields.url.text, shape) = self.url_and_user(rest)?;
        let hierarchy;
        (rest, hierarchy) = field(rest, HIERARCHY, word)?;
        fields.unfetched = hierarchy.strip_prefix("TIMEOUT_").unwrap_or(hierarchy).starts_with("HIER_NONE/");
        (rest, fields.content_type.text) = word(rest).unwrap_or((rest, ""));
        let rest = skip_blanks(rest);
        if let Some(tail) = rest.strip_prefix(INKLING_MARK) {
            (fields.url.quoting, fields.content_type.quoting) = (Quoting::Url, Quoting::Url);
            let rest = inkling_tail(tail, fields.headers.insert(Headers::default()))?;
            shape = if rest.is_empty() { shape } else { Shape::Loose };
        } else if !rest.is_empty() {
            shape = Shape::Loose;
        }
        Ok(shape)
    }

    /// Reads up to the hierarchy code. Squid escapes blanks in neither the URL nor the user.
    #[inline]
    fn url_and_user<'a>(&mut self, input: &'a str) -> Result<(&'a str, &'a str, Shape), Mismatch<'a>> {
        let (after_url, first_word) = field(input, "the URL (%ru)", word)?;
        if after_url.starts_with("- HIER_") {
            self.lacks_user = false;
            return Ok((&after_url[2..], first_word, Shape::Usual));
        }
        let (mut rest, mut words, mut last_word) = (after_url, 0, first_word);
        let mut before_last_word = input;
        while !starts_with_hierarchy(rest) {
            before_last_word = rest;
            (rest, last_word) =
                field(rest, HIERARCHY, word).map_err(|_| Mismatch { rest: after_url, expected: HIERARCHY })?;
            words += 1;
        }
        if words == 0 || last_word == "-" {
            self.lacks_user = words == 0;
        }
        if words == usize::from(!self.lacks_user) {
            return Ok((rest, first_word, Shape::Usual));
        }
        let end = if self.lacks_user { rest } else { before_last_word };
        let url = input[..input.len() - end.len()].trim_end_matches([' ', '\t']);
        let between = &url[first_word.len()..];
        let is_name = !self.lacks_user && last_word != "-" && !between.contains(['.', '/', '?', '=']);
        // Some formats put the referrer or the TLS server name here.
        let is_field = |word: &str| word == "-" || word.contains("://") || word == split_url(first_word).0;
        let is_url = !is_name && !between.starts_with(" \"") && !between.split(' ').any(is_field);
        Ok((rest, if is_url { url } else { first_word }, Shape::Loose))
    }
}

#[inline]
fn starts_with_hierarchy(input: &str) -> bool {
    let is_known =
        |code: &str| code.contains('_') || matches!(code, "DIRECT" | "PARENT" | "NONE" | "PINNED" | "CARP" | "-");
    alt((code, tag("-"))).parse_complete(input).is_ok_and(|(rest, code)| rest.starts_with('/') && is_known(code))
}

fn inkling_tail<'a>(rest: &'a str, headers: &mut Headers<'a>) -> Result<&'a str, Mismatch<'a>> {
    let (rest, [length, cache_control, expires, date, age, vary, accept_encoding, limit]) =
        escaped_words(rest, "the eight fields that follow `inkling1`")?;
    (headers.content_length, headers.cache_control, headers.expires) = (length, cache_control, expires);
    (headers.date, headers.age, headers.vary, headers.limit) = (date, age, vary, Some(limit.text));
    headers.varying[0] = Some(accept_encoding);
    let Some(rest) = rest.strip_prefix(SECOND_MARK) else { return Ok(rest) };
    let (
        rest,
        [
            id,
            origin_status,
            range,
            etag,
            modified,
            origin,
            user_agent,
            accept,
            accept_language,
            wishes,
            pragma,
            authorization,
        ],
    ) = escaped_words(rest, "the twelve fields that follow `inkling2`")?;
    (headers.query_id, headers.origin_status, headers.content_range) = (Some(id.text), origin_status.text, range);
    (headers.wishes, headers.is_authorized) = ([wishes, pragma], !authorization.text.is_empty());
    headers.validators = Some([etag, modified]);
    headers.varying = [accept_encoding, origin, user_agent, accept, accept_language].map(Some);
    Ok(rest)
}

fn escaped_words<'a, const N: usize>(
    mut rest: &'a str,
    expected: &'static str,
) -> Result<(&'a str, [Escaped<'a>; N]), Mismatch<'a>> {
    let mut words = [Escaped::default(); N];
    for escaped in &mut words {
        let (after, text) = word(rest).map_err(|_| Mismatch { rest, expected })?;
        (rest, *escaped) = (skip_blanks(after), Escaped { text: present(text), quoting: Quoting::Url });
    }
    Ok((rest, words))
}

/// Where a record begins in the middle of `line`, as when a write was cut short.
pub fn glued_record(line: &str) -> Option<usize> {
    let bytes = line.as_bytes();
    let first = line.len() - skip_blanks(line).len();
    let record_around = |dot: usize| {
        let digits = bytes[..dot].iter().rev().take(10).take_while(|byte| byte.is_ascii_digit()).count();
        let start = if digits == 10 && matches!(bytes[dot - 10], b'1' | b'2') { dot - 10 } else { dot.checked_sub(9)? };
        let (rest, _) = field(line.get(start..).filter(|_| digits >= 9 && start > first)?, "", time::epoch).ok()?;
        let (rest, _) = field(rest, "", elapsed).ok()?;
        let (rest, _) = field(rest, "", word).ok()?;
        outcome(rest).is_ok().then_some(start)
    };
    let ends_a_time = |dot: &usize| bytes.get(dot + 4).is_some_and(|&byte| is_blank(byte));
    memchr::memchr_iter(b'.', bytes).filter(ends_a_time).find_map(record_around).filter(|&at| !is_in_header(line, at))
}

/// A client can put what looks like a record in a header, and that must stay text.
fn is_in_header(line: &str, at: usize) -> bool {
    let count = |byte| memchr::memchr_iter(byte, &line.as_bytes()[..at]).count();
    count(b'[') > count(b']') && line[at..].contains(']') || count(b'"') % 2 == 1 && line[at..].contains('"')
}
