//! Times as logs write them, to milliseconds since 1970.

use chrono::{Local, NaiveDate, NaiveDateTime, TimeZone};
use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::{tag, take, take_while_m_n};
use nom::character::complete::{alpha1, char, one_of, space1};
use nom::combinator::{map_opt, opt, value};
use nom::sequence::{delimited, preceded, terminated};

use super::words::{Parsed, fail, number, span};

/// The year 2286, where seconds gain an eleventh digit.
pub const MAX_SECONDS: u64 = 9_999_999_999;

/// Any time that needs no guess. A date such as 01/02/2024 is not among them.
#[inline(always)]
pub fn any(input: &str) -> Parsed<'_, i64> {
    epoch(input).or_else(|_| written_perhaps_in_brackets(input))
}

fn written_perhaps_in_brackets(input: &str) -> Parsed<'_, i64> {
    alt((written, delimited(char('['), written, char(']')))).parse(input)
}

/// `1700000000.123`, or whole seconds or milliseconds. Those must be after 1973 and 2001, so that
/// no other number passes for one.
#[inline(always)]
pub fn epoch(input: &str) -> Parsed<'_, i64> {
    let (rest, seconds) = number(input)?;
    match fraction(rest) {
        Ok((rest, ms)) if seconds <= MAX_SECONDS => Ok((rest, seconds as i64 * 1000 + ms)),
        Err(_) if (100_000_000..=MAX_SECONDS).contains(&seconds) => Ok((rest, seconds as i64 * 1000)),
        Err(_) if (1_000_000_000_000..=MAX_SECONDS * 1000).contains(&seconds) => Ok((rest, seconds as i64)),
        _ => fail(input),
    }
}

#[inline(always)]
fn fraction(input: &str) -> Parsed<'_, i64> {
    let [b'.' | b',', b'0'..=b'9', ..] = input.as_bytes() else { return fail(input) };
    let (digits, rest) = input[1..].split_at(span(&input[1..], |byte| byte.is_ascii_digit()));
    Ok((rest, milliseconds(digits)))
}

/// The digits after a decimal point.
#[inline(always)]
pub fn milliseconds(digits: &str) -> i64 {
    digits.bytes().zip([100, 10, 1]).map(|(digit, weight)| i64::from(digit.wrapping_sub(b'0')) * weight).sum()
}

pub fn written(input: &str) -> Parsed<'_, i64> {
    alt((common_log, iso, ctime)).parse(input)
}

/// `14/Nov/2023:22:13:20 +0100`. Squid leaves the zone out only for UTC.
fn common_log(input: &str) -> Parsed<'_, i64> {
    let date = (digits(1, 2), one_of("/-"), month, one_of("/-"), digits(4, 4), one_of(": "));
    let (rest, (day, _, month, _, year, _)) = { date }.parse(input)?;
    let (rest, (time, ms, zone)) = clock(rest, year, month, day)?;
    Ok((rest, (time.and_utc().timestamp() - zone.unwrap_or(0)) * 1000 + ms))
}

/// `2023-11-14T22:13:20.123Z` and its relatives. Without a zone it is local time.
fn iso(input: &str) -> Parsed<'_, i64> {
    let date = (digits(4, 4), one_of("-/."), digits(2, 2), one_of("-/."), digits(2, 2), one_of("T _:-"));
    let (rest, (year, _, month, _, day, _)) = { date }.parse(input)?;
    let (rest, (time, ms, zone)) = clock(rest, year, month, day)?;
    Ok((rest, zone.map_or_else(|| local_seconds(time), |zone| time.and_utc().timestamp() - zone) * 1000 + ms))
}

/// `Tue Nov 14 22:13:20 2023`, as Perl one-liners rewrite a log.
fn ctime(input: &str) -> Parsed<'_, i64> {
    let date = (alpha1, space1, month, space1, digits(1, 2), space1, take(8usize), space1, digits(4, 4));
    let (rest, (_, _, month, _, day, _, time, _, year)) = { date }.parse(input)?;
    let (_, (time, ..)) = clock(time, year, month, day)?;
    Ok((rest, local_seconds(time) * 1000))
}

/// An HTTP date, `Tue, 14 Nov 2023 22:13:20 GMT`, in seconds.
pub fn http_date(input: &str) -> Option<i64> {
    let date = (alpha1, tag(", "), digits(1, 2), one_of(" -"), month, one_of(" -"), digits(4, 4), space1);
    let (rest, (_, _, day, _, month, _, year, _)) = { date }.parse(input).ok()?;
    clock(rest, year, month, day).ok().map(|(_, (time, ..))| time.and_utc().timestamp())
}

/// A time that the clock skipped is taken an hour later; one that it repeated, at its first.
pub fn local_seconds(time: NaiveDateTime) -> i64 {
    let resolve = |time: NaiveDateTime| Local.from_local_datetime(&time).earliest().map(|time| time.timestamp());
    let later = || resolve(time.checked_add_signed(chrono::TimeDelta::hours(1))?);
    resolve(time).or_else(later).unwrap_or(time.and_utc().timestamp())
}

/// The time of day, its milliseconds, and its zone in seconds east of UTC.
fn clock(input: &str, year: u32, month: u32, day: u32) -> Parsed<'_, (NaiveDateTime, i64, Option<i64>)> {
    let part = || terminated(digits(2, 2), char(':'));
    let (rest, (hour, minute, second, before, zone, after)) =
        (part(), part(), digits(2, 2), opt(fraction), opt(zone), opt(fraction)).parse(input)?;
    let date = NaiveDate::from_ymd_opt(year as i32, month, day).filter(|_| (1970..2286).contains(&year));
    match date.and_then(|date| date.and_hms_opt(hour, minute, second.min(59))) {
        Some(time) => Ok((rest, (time, before.or(after).unwrap_or(0), zone))),
        None => fail(input),
    }
}

fn zone(input: &str) -> Parsed<'_, i64> {
    let offset = (one_of("+-"), digits(2, 2), opt(char(':')), digits(2, 2))
        .map(|(sign, hours, _, minutes)| i64::from(hours * 3600 + minutes * 60) * if sign == '-' { -1 } else { 1 });
    preceded(opt(char(' ')), alt((offset, value(0, alt((tag("Z"), tag("UTC"), tag("GMT"))))))).parse(input)
}

fn month(input: &str) -> Parsed<'_, u32> {
    const NAMES: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    map_opt(alpha1, |name: &str| (1..).zip(NAMES).find(|(_, known)| known.eq_ignore_ascii_case(name)).map(|m| m.0))
        .parse(input)
}

fn digits<'a>(min: usize, max: usize) -> impl Fn(&'a str) -> Parsed<'a, u32> {
    move |input| map_opt(take_while_m_n(min, max, |c: char| c.is_ascii_digit()), |d: &str| d.parse().ok()).parse(input)
}
