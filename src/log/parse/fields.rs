//! A line's fields as they stand, and the one way from them to a request, whatever the format.

use std::sync::Arc;

use super::escape::{Escaped, Quoting};
use super::headers::{Context, Headers};
use super::url::without_credentials;
use super::words::{Mismatch, present, span};
use crate::log::{Hints, QueryId, Request, StoringRules};

/// Whether a line had just the usual fields. Any other may be two records glued together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Usual,
    Loose,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Fields<'a> {
    pub time_ms: i64,
    pub elapsed_ms: u32,
    pub client: &'a str,
    pub result: &'a str,
    pub status: u16,
    pub bytes: u64,
    pub method: &'a str,
    pub url: Escaped<'a>,
    /// The scheme, host and port, in formats that log them apart from the path.
    pub site: Option<[&'a str; 3]>,
    pub unfetched: bool,
    pub content_type: Escaped<'a>,
    pub headers: Option<Headers<'a>>,
}

/// Room for the values that differ from their text, so that a line costs no allocation.
#[derive(Default)]
pub struct Scratch {
    url: String,
    whole_url: String,
    clean_url: String,
    content_type: String,
    headers: [String; 2],
    named_url: String,
    note: String,
    rules: Arc<StoringRules>,
}

impl Scratch {
    pub fn new(rules: Arc<StoringRules>) -> Self {
        Self { rules, ..Self::default() }
    }
}

impl<'a> Fields<'a> {
    /// Catches fields read in each other's places. Only a failed request has garbage in them.
    #[inline]
    pub fn check(&self) -> Result<(), Mismatch<'a>> {
        let is_method =
            |text: &str| text.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'-' || byte == b'_');
        let is_url = |text: &str| {
            let scheme = span(text, |byte| byte.is_ascii_alphabetic() || byte == b'_');
            text.starts_with('/')
                || scheme > 0 && (text[scheme..].starts_with(':') || text[scheme..].starts_with("%3A"))
        };
        match self.status {
            200..400 if !is_method(self.method) => Err(Mismatch { rest: self.method, expected: "the method (%rm)" }),
            200..400 if self.method == "GET" && !is_url(self.url.text) && self.site.is_none() => {
                Err(Mismatch { rest: self.url.text, expected: "the URL (%ru)" })
            }
            _ => Ok(()),
        }
    }

    #[inline]
    pub fn request(&self, scratch: &'a mut Scratch) -> Request<'a> {
        let mut url = match self.url.quoting {
            Quoting::Lossy => restore_tildes(self.url.text, &mut scratch.url),
            _ => self.url.value(&mut scratch.url),
        };
        if let Some(site) = self.site {
            url = join(site, present(url), self.method, &mut scratch.whole_url);
        }
        let content_type = self.content_type.value(&mut scratch.content_type);
        let (mut url, rules) = (without_credentials(present(url), &mut scratch.clean_url), &*scratch.rules);
        let mut hints = match &self.headers {
            None => Hints { fetches_whole: self.status == 206 && rules.completes_range(0, 0), ..Hints::default() },
            Some(headers) => {
                let note = Escaped { text: headers.query_id.unwrap_or_default(), quoting: Quoting::Url };
                let note = note.value(&mut scratch.note);
                let (query_id, store_id) = note.split_once(',').unwrap_or((note, ""));
                let matched = if store_id.is_empty() { url } else { store_id };
                let context = Context { url: matched, time_ms: self.time_ms, status: self.status, rules };
                if let Some(id) = QueryId::parse(query_id).filter(|_| url.contains('?')) {
                    scratch.named_url = id.name(url);
                    url = &scratch.named_url;
                }
                let asked_as = if store_id.is_empty() { "" } else { std::mem::replace(&mut url, store_id) };
                Hints { asked_as, ..headers.hints(&context, &mut scratch.headers) }
            }
        };
        hints.fetches_whole |= rules.completes_fetches && self.status == 200 && Request::is_cut_short(self.result);
        Request {
            time_ms: self.time_ms,
            elapsed_ms: self.elapsed_ms,
            client: present(self.client),
            result: present(self.result),
            status: self.status,
            bytes: self.bytes,
            method: present(self.method),
            url,
            content_type: present(&content_type[..span(content_type, |byte| !matches!(byte, b';' | b' ' | b','))]),
            hints: Hints { unfetched: self.unfetched, ..hints },
        }
    }
}

/// `%>ru` escapes some characters but not `%`, so nothing says which escapes the client sent.
/// Clients send `~` as it is and the others escaped, and that guess agrees best with `%ru`.
fn restore_tildes<'a>(url: &'a str, buffer: &'a mut String) -> &'a str {
    if !url.contains("%7E") {
        return url;
    }
    *buffer = url.replace("%7E", "~");
    buffer
}

/// The URL as `%ru` would give it.
fn join<'a>([scheme, host, port]: [&str; 3], path: &'a str, method: &str, buffer: &'a mut String) -> &'a str {
    if host.is_empty() || !(path.is_empty() || path.starts_with('/')) {
        return path;
    }
    buffer.clear();
    let scheme = if !scheme.is_empty() {
        scheme
    } else if port == "443" {
        "https"
    } else {
        "http"
    };
    if method != "CONNECT" {
        buffer.extend([scheme, "://"]);
    }
    buffer.push_str(host);
    let is_default = matches!((scheme, port), ("http", "80") | ("https", "443") | ("ftp", "21"));
    if !port.is_empty() && (method == "CONNECT" || !is_default) {
        buffer.extend([":", port]);
    }
    buffer.push_str(path);
    buffer
}
