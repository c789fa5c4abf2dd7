//! Cuts a line of unknown format into values: JSON, `key=value` pairs, or plain columns.

use smallvec::SmallVec;

use super::escape::{Escaped, Quoting};
use super::time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Json,
    /// A blank stands for any run of them.
    SeparatedBy(u8),
}

impl Syntax {
    pub const ALL: [Self; 6] = [
        Self::Json,
        Self::SeparatedBy(b'\t'),
        Self::SeparatedBy(b'|'),
        Self::SeparatedBy(b';'),
        Self::SeparatedBy(b','),
        Self::SeparatedBy(b' '),
    ];

    pub fn split(self, line: &str) -> Tokens<'_> {
        match self {
            Self::Json if line.trim_ascii_start().starts_with('{') => json(line),
            Self::Json => Tokens::new(),
            Self::SeparatedBy(separator) => separated(line, separator),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    /// The key of the object that holds it, and its own. Both are empty in a plain column.
    pub keys: [&'a str; 2],
    pub value: Escaped<'a>,
    /// Where the value starts in the line.
    pub start: usize,
}

pub type Tokens<'a> = SmallVec<[Token<'a>; 32]>;

/// A line with more is no request.
const MAX_TOKENS: usize = 256;

/// The position of the quote that closes a text which starts at `start`, given what may follow it.
fn closing_quote(bytes: &[u8], start: usize, may_follow: impl Fn(u8) -> bool) -> Option<usize> {
    let mut at = start;
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        match bytes[at] {
            b'"' if bytes.get(at + 1).is_none_or(|&next| may_follow(next)) => return Some(at),
            b'"' if bytes[at + 1] != b'"' => at += 1,
            _ => at += 2,
        }
    }
}

/// Squid writes JSON through a `logformat`, so it is often not quite valid, and a strict parser would refuse it.
fn json(line: &str) -> Tokens<'_> {
    let (bytes, mut tokens, mut at) = (line.as_bytes(), Tokens::new(), 0);
    let (mut parents, mut key) = (SmallVec::<[&str; 8]>::new(), "");
    while at < bytes.len() && tokens.len() < MAX_TOKENS {
        let (start, end) = match bytes[at] {
            b'"' => match closing_quote(bytes, at + 1, |next| b":,}] ".contains(&next)) {
                Some(end) => (at + 1, end),
                None => break,
            },
            b'{' | b'}' | b'[' | b']' | b':' | b',' | b' ' | b'\t' => {
                match bytes[at] {
                    b'{' => parents.push(key),
                    b'}' => _ = parents.pop(),
                    _ => {}
                }
                at += 1;
                continue;
            }
            _ => (at, at + bytes[at..].iter().take_while(|byte| !b",}] ".contains(byte)).count()),
        };
        at = end + start - at;
        if line[at..].trim_ascii_start().starts_with(':') {
            key = &line[start..end];
        } else {
            let value = Escaped { text: &line[start..end], quoting: Quoting::Quoted };
            tokens.push(Token { keys: [parents.last().copied().unwrap_or_default(), key], value, start });
        }
    }
    tokens
}

fn separated(line: &str, separator: u8) -> Tokens<'_> {
    let (bytes, mut tokens, mut at) = (line.as_bytes(), Tokens::new(), 0);
    let ends_value = |byte: u8| byte == separator || separator == b' ' && byte == b'\t';
    while at <= bytes.len() && tokens.len() < MAX_TOKENS {
        at += bytes[at..].iter().take_while(|&&byte| byte == b' ' || separator == b' ' && byte == b'\t').count();
        let name = bytes[at..].iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(byte)).count();
        let has_key = name > 0 && bytes.get(at + name) == Some(&b'=');
        let (key, start) = if has_key { (&line[at..at + name], at + name + 1) } else { ("", at) };
        let closing = match bytes.get(start) {
            Some(b'"') => closing_quote(bytes, start + 1, ends_value),
            Some(b'[') => memchr::memchr(b']', &bytes[start..]).map(|length| start + length),
            _ => None,
        };
        // A written time may have blanks of its own.
        let time = (separator == b' ').then(|| time::written(&line[start..]).ok()).flatten();
        let from = closing.unwrap_or_else(|| time.map_or(start, |(rest, _)| line.len() - rest.len()));
        let end = from + bytes[from..].iter().take_while(|&&byte| !ends_value(byte)).count();
        let (start, value) = match closing.filter(|closing| closing + 1 == end) {
            Some(closing) => (start + 1, Escaped { text: &line[start + 1..closing], quoting: Quoting::Quoted }),
            None => (start, Escaped { text: line[start..end].trim_ascii_end(), ..Escaped::default() }),
        };
        tokens.push(Token { keys: ["", key], value, start });
        at = end + 1;
    }
    tokens
}
