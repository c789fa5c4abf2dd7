//! A format that nobody named, whose fields are known by their keys or places.

use super::escape::Escaped;
use super::fields::Fields;
use super::time;
use super::tokens::{Syntax, Token, Tokens};
use super::words::{Mismatch, Parsed, amount, code, status};

const METHODS: &str = "GET HEAD POST PUT CONNECT OPTIONS DELETE PATCH PURGE PROPFIND TRACE ICP_QUERY NONE";
/// The most separators that are taken for part of a URL.
const MAX_SPLITS_IN_URL: usize = 32;

/// Where a field is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    /// Both empty in a plain column, which goes by `index`.
    pub keys: [String; 2],
    pub index: usize,
    /// Which part of a value such as `TCP_MISS/200` or `GET /a HTTP/1.1`.
    pub part: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns {
    pub syntax: Syntax,
    /// The fewest values that a line has.
    pub count: usize,
    pub time: Column,
    pub method: Column,
    pub url: Column,
    pub status: Column,
    pub bytes: Column,
    pub result: Option<Column>,
    pub elapsed: Option<Column>,
    pub elapsed_is_in_seconds: bool,
    pub client: Option<Column>,
    pub hierarchy: Option<Column>,
    pub content_type: Option<Column>,
}

pub fn is_method(text: &str) -> bool {
    METHODS.split(' ').any(|method| method == text)
}

pub fn is_result(text: &str) -> bool {
    whole(code(text)).is_some() && ["TCP_", "UDP_", "NONE", "TAG_NONE"].iter().any(|start| text.starts_with(start))
}

pub fn is_hierarchy(text: &str) -> bool {
    let is_known = text.contains('_') || matches!(text, "DIRECT" | "PINNED" | "CARP" | "NONE");
    whole(code(text)).is_some() && is_known && (text == "NONE" || !is_result(text))
}

pub fn whole<T>(parsed: Parsed<'_, T>) -> Option<T> {
    parsed.ok().filter(|(rest, _)| rest.is_empty()).map(|(_, value)| value)
}

/// The two parts of a value that has them. Otherwise the value itself, and nothing.
pub fn parts(text: &str) -> [&str; 2] {
    match code(text) {
        Ok((rest, method)) if rest.starts_with(' ') && is_method(method) => {
            [method, rest[1..].rsplit_once(" HTTP/").map_or(&rest[1..], |(url, _)| url)]
        }
        Ok((rest, code)) if rest.starts_with(['/', ':']) && (is_result(code) || is_hierarchy(code)) => {
            [code, &rest[1..]]
        }
        _ => [text, ""],
    }
}

impl Column {
    pub fn of(token: &Token<'_>, index: usize, part: usize) -> Self {
        Self { keys: token.keys.map(String::from), index: if token.keys[1].is_empty() { index } else { 0 }, part }
    }

    pub fn is_keyed(&self) -> bool {
        !self.keys[1].is_empty()
    }

    pub fn read<'a>(&self, tokens: &[Token<'a>]) -> Option<Escaped<'a>> {
        let token = match self.is_keyed() {
            true => tokens.iter().find(|token| token.keys == self.keys),
            false => tokens.get(self.index),
        };
        token.map(|token| Escaped { text: parts(token.value.text)[self.part], ..token.value })
    }

    pub fn name(&self) -> String {
        if self.is_keyed() { format!("`{}`", self.keys[1].escape_debug()) } else { format!("field {}", self.index + 1) }
    }
}

impl Columns {
    pub fn parse<'a>(&self, line: &'a str, fields: &mut Fields<'a>) -> Result<(), Mismatch<'a>> {
        let mut tokens = self.syntax.split(line);
        // Squid does not escape a comma or the like in a URL.
        let may_be_split = !self.url.is_keyed() && self.syntax != Syntax::SeparatedBy(b' ');
        let surplus = if may_be_split { tokens.len().saturating_sub(self.count).min(MAX_SPLITS_IN_URL) } else { 0 };
        for _ in 0..surplus {
            if self.url.index + 1 < self.count && self.read(line, &tokens, fields).is_ok() && self.is_aligned(&tokens) {
                return Ok(());
            }
            join(line, &mut tokens, self.url.index);
        }
        self.read(line, &tokens, fields)
    }

    /// Whether those fields look right that `read` takes as they come.
    fn is_aligned(&self, tokens: &[Token<'_>]) -> bool {
        let looks = |column: &Option<Column>, test: fn(&str) -> bool| {
            column
                .as_ref()
                .and_then(|column| column.read(tokens))
                .is_none_or(|value| value.text == "-" || test(value.text))
        };
        looks(&self.hierarchy, is_hierarchy)
            && looks(&self.result, is_result)
            && looks(&self.content_type, super::detection::is_media_type)
    }

    fn read<'a>(&self, line: &'a str, tokens: &[Token<'a>], fields: &mut Fields<'a>) -> Result<(), Mismatch<'a>> {
        let value = |column: &Column| column.read(tokens).unwrap_or_default();
        let optional = |column: &Option<Column>| column.as_ref().map(value).unwrap_or_default();
        let lacks = |column: &Column, expected: &'static str| Mismatch {
            rest: column.read(tokens).map_or(line, |found| found.text),
            expected,
        };
        fields.time_ms = whole(time::any(value(&self.time).text)).ok_or_else(|| lacks(&self.time, "the time"))?;
        fields.status = whole(status(value(&self.status).text)).ok_or_else(|| lacks(&self.status, "the status"))?;
        fields.bytes = whole(amount(value(&self.bytes).text)).ok_or_else(|| lacks(&self.bytes, "the reply's size"))?;
        (fields.method, fields.url) = (value(&self.method).text, value(&self.url));
        (fields.result, fields.client) = (optional(&self.result).text, optional(&self.client).text);
        (fields.content_type, fields.unfetched) =
            (optional(&self.content_type), optional(&self.hierarchy).text.ends_with("NONE"));
        let elapsed = optional(&self.elapsed).text.parse::<f64>().unwrap_or(0.0);
        fields.elapsed_ms = if self.elapsed_is_in_seconds { (elapsed * 1000.0).round() } else { elapsed } as u32;
        fields.check()
    }
}

/// Makes one token of that at `index` and the next.
fn join<'a>(line: &'a str, tokens: &mut Tokens<'a>, index: usize) {
    if index + 1 < tokens.len() {
        let next = tokens.remove(index + 1);
        tokens[index].value.text = &line[tokens[index].start..next.start + next.value.text.len()];
    }
}
