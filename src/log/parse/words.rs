//! The small nom parsers that every format is made of.

use nom::error::{ErrorKind, ParseError};
use nom::{Err, IResult};

/// Where a line left a format, and what the format has there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mismatch<'a> {
    pub rest: &'a str,
    pub expected: &'a str,
}

impl<'a> ParseError<&'a str> for Mismatch<'a> {
    fn from_error_kind(rest: &'a str, _: ErrorKind) -> Self {
        Self { rest, expected: "" }
    }

    fn append(_: &'a str, _: ErrorKind, other: Self) -> Self {
        other
    }
}

pub type Parsed<'a, T> = IResult<&'a str, T, Mismatch<'a>>;

/// Reads one field and the blanks after it, of which there must be some.
#[inline(always)]
pub fn field<'a, T>(
    input: &'a str,
    expected: &'static str,
    mut parser: impl FnMut(&'a str) -> Parsed<'a, T>,
) -> Result<(&'a str, T), Mismatch<'a>> {
    match parser(input) {
        Ok((rest, value)) if rest.as_bytes().first().is_some_and(|&byte| is_blank(byte)) => {
            Ok((skip_blanks(&rest[1..]), value))
        }
        Ok(("", _)) => Err(Mismatch { rest: "", expected: "more fields" }),
        _ => Err(Mismatch { rest: input, expected }),
    }
}

pub fn fail<T>(rest: &str) -> Parsed<'_, T> {
    Err(Err::Error(Mismatch { rest, expected: "" }))
}

#[inline(always)]
pub fn is_blank(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

#[inline(always)]
pub fn skip_blanks(input: &str) -> &str {
    &input[span(input, is_blank)..]
}

/// How many leading bytes pass `test`. Going by bytes, not characters, is several times faster.
#[inline(always)]
pub fn span(input: &str, test: impl Fn(u8) -> bool) -> usize {
    input.bytes().position(|byte| !test(byte)).unwrap_or(input.len())
}

/// Everything up to a blank.
#[inline(always)]
pub fn word(input: &str) -> Parsed<'_, &str> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let (bytes, mut length) = (input.as_bytes(), 0);
    // Eight bytes at a time, up to the first that is a space or below. Fields are too short for `memchr`.
    while let Some(&chunk) = bytes[length..].first_chunk() {
        let chunk = u64::from_le_bytes(chunk);
        let low_bytes = chunk.wrapping_sub(ONES * 0x21) & !chunk & (ONES * 0x80);
        if low_bytes != 0 {
            length += low_bytes.trailing_zeros() as usize / 8;
            break;
        }
        length += 8;
    }
    while bytes.get(length).is_some_and(|&byte| !is_blank(byte)) {
        length += 1;
    }
    split(input, length)
}

/// A result and its status, such as `TCP_MISS/200`.
#[inline(always)]
pub fn outcome(input: &str) -> Parsed<'_, (&str, u16)> {
    let (rest, result) = code(input)?;
    let (rest, status) = rest.strip_prefix('/').map_or_else(|| fail(rest), status)?;
    Ok((rest, (result, status)))
}

/// One of Squid's codes, such as `TCP_MISS` or `HIER_DIRECT`.
#[inline(always)]
pub fn code(input: &str) -> Parsed<'_, &str> {
    split(input, span(input, |byte| byte.is_ascii_uppercase() || byte == b'_'))
}

#[inline(always)]
fn split(input: &str, length: usize) -> Parsed<'_, &str> {
    match input.split_at_checked(length) {
        Some((text, rest)) if length > 0 => Ok((rest, text)),
        _ => fail(input),
    }
}

/// Up to 15 digits: a petabyte, and little enough for sums not to overflow.
#[inline(always)]
pub fn number(input: &str) -> Parsed<'_, u64> {
    let (mut value, mut length) = (0u64, 0);
    for byte in input.bytes().take_while(u8::is_ascii_digit) {
        value = value.wrapping_mul(10).wrapping_add(u64::from(byte - b'0'));
        length += 1;
    }
    if (1..=15).contains(&length) { Ok((&input[length..], value)) } else { fail(input) }
}

/// A number, where `-` and a negative one (after a clock step) are zero.
#[inline(always)]
pub fn amount(input: &str) -> Parsed<'_, u64> {
    match input.strip_prefix('-') {
        Some(rest) => Ok((&rest[span(rest, |byte| byte.is_ascii_digit())..], 0)),
        None => number(input),
    }
}

/// Milliseconds, less any fraction.
#[inline(always)]
pub fn elapsed(input: &str) -> Parsed<'_, u32> {
    let (rest, value) = amount(input)?;
    let rest = rest.strip_prefix('.').and_then(|rest| number(rest).ok()).map_or(rest, |(rest, _)| rest);
    Ok((rest, u32::try_from(value).unwrap_or(u32::MAX)))
}

#[inline(always)]
pub fn status(input: &str) -> Parsed<'_, u16> {
    match amount(input)? {
        (rest, value @ 0..=999) => Ok((rest, value as u16)),
        _ => fail(input),
    }
}

/// Squid writes `-` for what it does not have.
#[inline(always)]
pub fn present(text: &str) -> &str {
    if text == "-" { "" } else { text }
}

#[inline(always)]
pub fn contains_either(text: &str, one: u8, other: u8) -> bool {
    !text.is_empty() && memchr::memchr2(one, other, text.as_bytes()).is_some()
}
