//! Undoes the ways in which Squid escapes a field.

use super::words::contains_either;
use crate::text::push_decoded;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Quoting {
    #[default]
    Raw,
    /// `%#`: `%xx`, with `%` itself escaped.
    Url,
    /// `%[`, or between brackets: `%xx` and backslashes.
    Mime,
    /// `%"`, or between quotes: backslashes.
    Quoted,
    /// `%/`: backslashes, and quotes around a value with blanks.
    Shell,
    /// Squid's default for most text: `%xx`, but `%` is left alone, so it cannot be undone.
    Lossy,
}

/// A field as it stands in the line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Escaped<'a> {
    pub text: &'a str,
    pub quoting: Quoting,
}

impl<'a> Escaped<'a> {
    /// The field's value. Control characters stay escaped, as they are in the native log.
    #[inline]
    pub fn value(self, buffer: &'a mut String) -> &'a str {
        if self.quoting == Quoting::Raw || !contains_either(self.text, b'%', b'\\') {
            return self.text;
        }
        buffer.clear();
        self.push_value(buffer);
        buffer
    }

    pub fn push_value(self, buffer: &mut String) {
        let has_percents = matches!(self.quoting, Quoting::Url | Quoting::Mime | Quoting::Lossy);
        let has_backslashes = matches!(self.quoting, Quoting::Mime | Quoting::Quoted | Quoting::Shell);
        let mut rest = self.text;
        while let Some(at) = rest.bytes().position(|b| has_percents && b == b'%' || has_backslashes && b == b'\\') {
            buffer.push_str(&rest[..at]);
            rest = &rest[at..];
            let (value, length) = match (percent_escape(rest.as_bytes()), rest.as_bytes()) {
                (Some(0x80..), _) => {
                    let bytes: Vec<u8> = rest
                        .as_bytes()
                        .chunks(3)
                        .map_while(|escape| percent_escape(escape).filter(|b| *b >= 0x80))
                        .collect();
                    push_decoded(&bytes, buffer);
                    rest = &rest[3 * bytes.len()..];
                    continue;
                }
                (Some(byte), _) if !byte.is_ascii_control() => (byte, 3),
                (_, [b'\\', byte @ (b'\\' | b'"'), ..]) => (*byte, 2),
                (_, bytes) => (bytes[0], 1),
            };
            buffer.push(char::from(value));
            rest = &rest[length..];
        }
        buffer.push_str(rest);
    }
}

fn percent_escape(bytes: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = *bytes else { return None };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}
