//! Finds the fields of an unknown format by what they look like in its first lines, and by their keys.

use std::net::IpAddr;

use super::columns::{Column, Columns, is_hierarchy, is_method, is_result, parts, whole};
use super::fields::Fields;
use super::time;
use super::tokens::{Syntax, Tokens};

/// The share of a column's values that must look right. Tunnels and errors have odd ones.
const MOST: f64 = 0.8;
/// How many times as large one median must be, to tell it from another.
const CLEARLY: f64 = 4.0;
const MIN_REPLY_BYTES: f64 = 50.0;

const SIZE_WORDS: &str = "bytes byte size length len";
const REPLY_WORDS: &str = "out sent reply response resp res sc";
const REQUEST_WORDS: &str = "in received request req cs header headers";
const ELAPSED_WORDS: &str = "duration elapsed latency took taken ms milliseconds tr responsetime";
const OTHER_SIDE_WORDS: &str = "referer referrer dest dst destination server upstream peer origin host hostname local";

struct Seen<'a> {
    column: Column,
    /// One for each line.
    values: Vec<&'a str>,
}

impl Seen<'_> {
    fn share(&self, test: impl Fn(&str) -> bool) -> f64 {
        let present = self.values.iter().filter(|value| !matches!(**value, "" | "-"));
        present.clone().filter(|value| test(value)).count() as f64 / present.count().max(1) as f64
    }

    /// Whether its keys have one of `words`.
    fn is_named(&self, words: &str) -> bool {
        let mut name = String::new();
        for letter in self.column.keys.join(" ").chars() {
            let starts_word = letter.is_uppercase() && name.ends_with(|last: char| last.is_lowercase());
            name.extend(starts_word.then_some(' ').into_iter().chain([letter]));
        }
        let mut own = name.split(|letter: char| !letter.is_alphanumeric());
        own.any(|own| words.split(' ').any(|word| word.eq_ignore_ascii_case(own)))
    }

    /// Of the lines that `counts`.
    fn median(&self, counts: impl Fn(usize) -> bool) -> Option<f64> {
        let counted = self.values.iter().enumerate().filter(|(line, _)| counts(*line));
        let mut numbers: Vec<f64> = counted.filter_map(|(_, value)| value.parse().ok()).collect();
        numbers.sort_by(f64::total_cmp);
        numbers.get(numbers.len() / 2).copied()
    }

    fn follows(&self, other: &Self) -> bool {
        !self.column.is_keyed() && self.column.index == other.column.index + 1
    }
}

pub fn is_media_type(text: &str) -> bool {
    let kinds = ["text", "image", "audio", "video", "application", "font", "binary", "multipart"];
    text.split_once('/').is_some_and(|(kind, _)| kinds.contains(&kind))
}

fn is_url(text: &str) -> bool {
    let is_authority = || text.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    text.contains("://")
        || text.contains(":\\/\\/")
        || text.starts_with('/')
        || text.starts_with("error:")
        || is_authority()
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') && text.parse::<f64>().is_ok()
}

/// Whether a line seems meant as a request, in whatever format.
pub fn looks_like_request(line: &str) -> bool {
    let mut words = line.split(|letter: char| !letter.is_ascii_alphanumeric());
    words.any(|word| word != "NONE" && is_method(word)) && !line.contains(" SWAPOUT ") && !line.contains(" RELEASE ")
}

/// `None` unless nearly all `lines` can be read, and no field is in doubt.
pub fn detect(lines: &[&str]) -> Option<Columns> {
    Syntax::ALL.into_iter().filter_map(|syntax| detect_with(syntax, lines)).find(|columns| {
        let read = lines.iter().filter(|line| columns.parse(line, &mut Fields::default()).is_ok());
        read.count() as f64 >= lines.len() as f64 * MOST
    })
}

fn detect_with(syntax: Syntax, lines: &[&str]) -> Option<Columns> {
    let mut rows: Vec<Tokens<'_>> = lines.iter().map(|line| syntax.split(line)).collect();
    let mut counts: Vec<usize> = rows.iter().map(|row| row.len()).collect();
    counts.sort_unstable();
    // A few lines may be cut short, and many may have a separator in some text.
    let count = *counts.get(counts.len() / 8)?;
    rows.retain(|row| row.len() == count || syntax == Syntax::SeparatedBy(b' ') || syntax == Syntax::Json);
    let first = rows.iter().find(|row| row.len() >= count)?;
    let columns = first.iter().enumerate().flat_map(|(index, token)| {
        (0..=usize::from(!parts(token.value.text)[1].is_empty())).map(move |part| Column::of(token, index, part))
    });
    let values = |column: &Column| rows.iter().map(|row| column.read(row).unwrap_or_default().text).collect();
    let all: Vec<Seen<'_>> = columns.map(|column| Seen { values: values(&column), column }).collect();
    let like = |test: fn(&str) -> bool| all.iter().filter(move |seen| seen.share(test) >= MOST);
    let ours = |test: fn(&str) -> bool| like(test).min_by_key(|seen| seen.is_named(OTHER_SIDE_WORDS));

    let is_time = |text: &str| whole(time::any(text)).is_some_and(|time_ms| time_ms > 100_000_000_000);
    let (time, method, result) =
        (ours(is_time)?, like(is_method).find(|seen| seen.share(is_result) < MOST)?, ours(is_result));
    let is_full_url = |seen: &Seen<'_>| seen.share(|text| text.contains("//") || text.starts_with('/')) > 0.0;
    let url = like(is_url).min_by_key(|seen| {
        (
            seen.is_named(OTHER_SIDE_WORDS),
            !is_full_url(seen),
            seen.share(|text| text.contains(':')) < MOST,
            !seen.follows(method),
        )
    })?;
    let is_status =
        |text: &str| text.len() <= 3 && text.parse().is_ok_and(|code: u16| code == 0 || (100..600).contains(&code));
    let is_usual = |text: &str| ["200", "206", "301", "302", "304", "403", "404", "407"].contains(&text);
    let statuses = like(is_status)
        .filter(|seen| seen.share(is_usual) >= 0.5 && !seen.is_named(SIZE_WORDS) && !seen.is_named(ELAPSED_WORDS));
    let status = statuses
        .min_by_key(|seen| (seen.column.part == 0, !seen.is_named("status code"), seen.is_named(OTHER_SIDE_WORDS)))?;
    let numbers = like(is_number).filter(|seen| seen.column != status.column && seen.share(is_time) < MOST);
    let (bytes, elapsed) = size_and_elapsed(numbers.collect(), time, status, result)?;

    let column = |seen: &Seen<'_>| seen.column.clone();
    Some(Columns {
        syntax,
        count,
        time: column(time),
        method: column(method),
        url: column(url),
        status: column(status),
        bytes: column(bytes),
        result: result.map(column),
        elapsed: elapsed.map(column),
        elapsed_is_in_seconds: elapsed
            .is_some_and(|seen| seen.share(|text| text.contains('.')) >= MOST && !seen.is_named("ms milliseconds")),
        client: ours(|text| text.parse::<IpAddr>().is_ok()).filter(|seen| seen.column.part == 0).map(column),
        hierarchy: like(is_hierarchy).next().map(column),
        content_type: like(is_media_type).next().map(column),
    })
}

/// Both are just numbers. Keys tell them apart, or else that hits are quick and that sizes are larger.
fn size_and_elapsed<'s, 'a>(
    mut numbers: Vec<&'s Seen<'a>>,
    time: &Seen<'_>,
    status: &Seen<'_>,
    result: Option<&Seen<'_>>,
) -> Option<(&'s Seen<'a>, Option<&'s Seen<'a>>)> {
    let sizes = numbers.iter().copied().filter(|seen| seen.is_named(SIZE_WORDS) && !seen.is_named(REQUEST_WORDS));
    if let Some(size) = sizes.min_by_key(|seen| !seen.is_named(REPLY_WORDS)) {
        let is_elapsed = |seen: &&Seen<'_>| seen.is_named(ELAPSED_WORDS) || seen.is_named("time");
        return Some((
            size,
            numbers.into_iter().filter(is_elapsed).min_by_key(|seen| seen.is_named("dns upstream peer")),
        ));
    }
    let is_port =
        |text: &str| text.parse().is_ok_and(|port: u16| port >= 32_768 || [80, 443, 3128, 8080].contains(&port));
    numbers.retain(|seen| seen.share(is_port) < 1.0 || seen.follows(status));
    let has = |line: usize, tag: &str| result.is_some_and(|result| result.values[line].contains(tag));
    let on_hits = |seen: &Seen<'_>| {
        let (hits, misses) = (seen.median(|line| has(line, "HIT"))?, seen.median(|line| has(line, "MISS"))?);
        (hits * CLEARLY < misses).then_some(hits)
    };
    let quick = numbers.iter().filter_map(|&seen| Some((on_hits(seen)?, seen))).min_by(|a, b| a.0.total_cmp(&b.0));
    let quick = quick.map(|(_, seen)| seen).filter(|_| numbers.len() > 1);
    numbers.retain(|seen| quick.is_none_or(|quick| quick.column != seen.column));

    let median = |seen: &Seen<'_>| seen.median(|_| true).unwrap_or(0.0);
    numbers.sort_by(|a, b| median(b).total_cmp(&median(a)));
    let is_clear = numbers.get(1).is_none_or(|second| median(numbers[0]) > CLEARLY * median(second));
    let size = if is_clear { *numbers.first()? } else { *numbers.iter().find(|seen| seen.follows(status))? };
    numbers.retain(|seen| seen.column != size.column);
    let by_place = numbers.iter().copied().find(|seen| seen.follows(time) || numbers.len() == 1);
    // Even a reply without a body has headers.
    let is_plausible = size.median(|line| has(line, "HIT")).is_none_or(|bytes| bytes >= MIN_REPLY_BYTES);
    is_plausible.then_some((size, quick.or(by_place)))
}
