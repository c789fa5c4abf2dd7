//! Sizes, counts and untrusted text, as people write and read them.

use std::borrow::Cow;

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

const UNITS: [(&str, u64); 4] = [("TB", 1 << 40), ("GB", 1 << 30), ("MB", 1 << 20), ("KB", 1 << 10)];

/// Reads a size as Squid does: `46MB` is 46 × 2²⁰ bytes, and a bare number is bytes.
pub fn parse_size(text: &str) -> Result<u64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase().replace("IB", "B");
    let factor = match unit.as_str() {
        "" | "B" | "BYTES" => Some(1),
        unit => UNITS.iter().find(|(name, _)| *name == unit || name[..1] == *unit).map(|unit| unit.1),
    };
    match (number.trim().parse::<f64>(), factor) {
        (Ok(number), Some(factor)) if (1.0..=2f64.powi(60)).contains(&(number * factor as f64)) => {
            Ok((number * factor as f64) as u64)
        }
        _ => bail!("`{}` is not a size; write bytes above zero, or a unit as in 46MB or 1.5GB", printable(text)),
    }
}

/// A size in its largest unit, such as `46 MB` or `1.5 GB`.
pub fn size(bytes: u64) -> String {
    match UNITS.iter().find(|(_, factor)| bytes >= *factor) {
        Some((name, factor)) if bytes.is_multiple_of(*factor) => format!("{} {name}", bytes / factor),
        Some((name, factor)) => format!("{:.1} {name}", bytes as f64 / *factor as f64),
        None => format!("{bytes} B"),
    }
}

/// A count with commas between its thousands.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A moment given in milliseconds since 1970.
pub fn utc(time_ms: i64) -> String {
    chrono::DateTime::from_timestamp_millis(time_ms).unwrap_or_default().format("%F %T UTC").to_string()
}

/// A choice as it is written on the command line.
pub fn name(choice: &impl clap::ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

pub fn signed(amount: i64, unit: fn(u64) -> String) -> String {
    format!("{}{}", if amount < 0 { '-' } else { '+' }, unit(amount.unsigned_abs()))
}

/// A share from 0 to 1, such as `12.5%`.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// Escapes what could drive a terminal or reorder a line, so that text from a log stays text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let escaped = |c: char| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() };
    Cow::Owned(text.chars().map(escaped).collect())
}

/// Appends UTF-8 as it is, and any other byte as Latin-1.
pub fn push_decoded(bytes: &[u8], text: &mut String) {
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
}

/// [`push_decoded`], without a copy where the bytes are UTF-8 already.
#[inline]
pub fn decode_into<'a>(bytes: &'a [u8], buffer: &'a mut String) -> &'a str {
    simdutf8::basic::from_utf8(bytes).unwrap_or_else(|_| {
        buffer.clear();
        push_decoded(bytes, buffer);
        buffer
    })
}

/// Whether a file that begins so is UTF-16, by its byte-order mark or by the zeros in its ASCII.
pub fn utf16_encoding(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// A whole text file, however it was saved: UTF-8, UTF-16 or Latin-1, with or without a byte-order mark.
pub fn decode_file(bytes: &[u8]) -> String {
    match utf16_encoding(bytes) {
        Some(encoding) => encoding.decode(bytes).0.into_owned(),
        None => decode_into(bytes, &mut String::new()).trim_start_matches('\u{feff}').to_owned(),
    }
}

/// The known name that a mistyped one most likely meant.
pub fn closest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&typed, name), name))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

/// `part / whole`, and zero for an empty whole.
pub fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_squid_reads_them() {
        for (text, bytes) in [("46MB", 46 << 20), ("46 mb", 46 << 20), ("1.5GiB", 3 << 29), ("4k", 4096), ("700", 700)]
        {
            assert_eq!(parse_size(text).unwrap(), bytes, "{text}");
        }
        for text in ["", "0", "-4MB", "MB", "4 parsecs", "1e99", "nan", "99999999999TB"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_print_in_their_largest_unit() {
        assert_eq!([size(46 << 20), size(3 << 29), size(12)], ["46 MB", "1.5 GB", "12 B"]);
    }

    #[test]
    fn terminal_escapes_become_text() {
        assert_eq!(printable("a\x1b[2Jé\n"), "a\\u{1b}[2Jé\\n");
    }
}
