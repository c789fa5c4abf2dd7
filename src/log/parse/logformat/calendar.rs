//! Times that a format writes by `strftime`, perhaps as a date and a time of day apart.

use anyhow::{Context, Result};
use chrono::DateTime;
use chrono::format::{Fixed, Item, Parsed, StrftimeItems, parse_and_remainder};

use super::codes::Role;
use super::syntax::Spec;
use crate::log::parse::time::{MAX_SECONDS, local_seconds};
use crate::text::printable;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(Vec<Item<'static>>);

impl Pattern {
    pub fn new(spec: &Spec) -> Result<Self> {
        let default = if spec.code.role == Role::LocalTime { "%d/%b/%Y:%H:%M:%S %z" } else { "%d/%b/%Y:%H:%M:%S" };
        let items = StrftimeItems::new(spec.argument.as_deref().unwrap_or(default)).parse_to_owned();
        items.map(Self).ok().with_context(|| format!("`{}` has an unknown strftime code", printable(&spec.label)))
    }

    /// Adds what `input` starts with to `parts`, and gives the rest.
    pub fn read<'a>(&self, mut input: &'a str, parts: &mut Parsed) -> Option<&'a str> {
        // chrono would take everything up to the next blank for the name of a zone.
        for (index, items) in self.0.split(|item| *item == Item::Fixed(Fixed::TimezoneName)).enumerate() {
            if index > 0 {
                if input.starts_with("UTC") || input.starts_with("GMT") {
                    parts.set_offset(0).ok();
                }
                input = input.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '+' || c == '-');
            }
            input = parse_and_remainder(parts, input, items.iter()).ok()?;
        }
        Some(input)
    }
}

/// Whether the patterns together give a date and a time of day.
pub fn is_complete<'a>(patterns: impl Iterator<Item = &'a Pattern>) -> bool {
    let sample = DateTime::from_timestamp(1_700_000_000, 0).unwrap_or_default();
    let mut parts = Parsed::new();
    for pattern in patterns {
        let mut text = String::new();
        if sample.format_with_items(pattern.0.iter()).write_to(&mut text).is_ok() {
            pattern.read(&text, &mut parts);
        }
    }
    seconds(&parts, Role::UtcTime).is_some()
}

pub fn seconds(parts: &Parsed, role: Role) -> Option<i64> {
    let written = || {
        let time = parts.to_naive_datetime_with_offset(0).ok()?;
        Some(match parts.offset() {
            None if role == Role::LocalTime => local_seconds(time),
            offset => time.and_utc().timestamp() - i64::from(offset.unwrap_or(0)),
        })
    };
    parts.timestamp().or_else(written).filter(|seconds| (0..=MAX_SECONDS as i64).contains(seconds))
}
