//! Requests, such as the cacheable ones of a log, in a form that can be sent through a lab's Squid.

use foldhash::HashMap;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::Reply;
use crate::features::Access;
use crate::log::Request;

/// A little under Squid's limit.
const MAX_URL: usize = 8000;
/// The lab's replies stay fresh, and its connections open, for longer than this. A longer trace is played faster.
const MAX_SPAN_MS: f64 = 200.0 * 86_400_000.0;
const MAX_FETCH_MS: u32 = 3_600_000;
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'#');

/// What a client sends, and what the origin would answer.
pub struct Call {
    pub url: String,
    /// Its `fetch_ms` is that of the latest miss.
    pub reply: Reply,
    /// One more request header, such as `Range`.
    pub header: Option<String>,
    /// How many clients send it at once.
    pub clients: u32,
}

struct Object {
    call: Call,
    /// Whether the reply's size is that of a whole reply yet.
    whole: bool,
}

#[derive(Clone, Copy)]
pub struct Visit {
    object: usize,
    /// A hash.
    pub client: u32,
    /// When the reply ended. `Trace::requests` counts from the trace's start.
    pub time_ms: i64,
    /// How long it takes if it misses.
    pub fetch_ms: u32,
}

/// An object keeps the first size that the log gives for it.
#[derive(Default)]
pub struct Trace {
    objects: Vec<Object>,
    numbers: HashMap<String, usize>,
    requests: Vec<Visit>,
}

impl Trace {
    /// Ignores a request that no cache could hold.
    pub fn add(&mut self, request: &Request<'_>) {
        let Some(url) = request.is_cacheable().then(|| replayable(request.url)).flatten() else { return };
        let number = *self.numbers.entry(url).or_insert_with_key(|url| {
            let reply = Reply { content_type: String::new(), ..Reply::sized(request.bytes) };
            self.objects
                .push(Object { call: Call { url: url.clone(), reply, header: None, clients: 1 }, whole: false });
            self.objects.len() - 1
        });
        let Object { call: Call { reply, .. }, whole } = &mut self.objects[number];
        if let Some(size) = request.object_size().filter(|_| !*whole) {
            (reply.size, *whole) = (size, true);
            reply.content_type = request.content_type.chars().filter(char::is_ascii_graphic).take(100).collect();
        }
        if reply.fetch_ms == 0 || (request.object_size().is_some() && !request.is_hit()) {
            reply.fetch_ms = request.elapsed_ms.min(MAX_FETCH_MS);
        }
        let client = Access::hash_client(request.client, 0);
        self.requests.push(Visit { object: number, client, time_ms: request.time_ms, fetch_ms: reply.fetch_ms });
    }

    /// Adds a request that is sent just as it is given.
    pub fn add_call(&mut self, call: Call, client: u32, time_ms: i64) {
        let (object, fetch_ms) = (self.objects.len(), call.reply.fetch_ms);
        self.numbers.entry(call.url.clone()).or_insert(object);
        self.objects.push(Object { call, whole: true });
        self.requests.push(Visit { object, client, time_ms, fetch_ms });
    }

    pub fn len(&self) -> usize {
        self.requests.len()
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// Keeps the longest start that stays within both limits, and at least one request.
    pub fn truncate(&mut self, max_requests: usize, max_bytes: u64) {
        let totals = self.requests().scan(0u64, |total, (call, _)| {
            *total = total.saturating_add(call.reply.size);
            Some(*total)
        });
        let within = totals.take(max_requests).take_while(|total| *total <= max_bytes).count();
        self.requests.truncate(within.max(1));
        // Objects are numbered as they first appear.
        let objects = self.requests.iter().map(|request| request.object + 1).max().unwrap_or(0);
        self.objects.truncate(objects);
        self.numbers.retain(|_, number| *number < objects);
    }

    pub fn unique_bytes(&self) -> u64 {
        self.numbers.values().map(|&number| self.objects[number].call.reply.size).fold(0, u64::saturating_add)
    }

    pub(super) fn requests(&self) -> impl Iterator<Item = (&Call, Visit)> {
        let times = self.requests.iter().map(|visit| visit.time_ms);
        let (first, last) = (times.clone().min().unwrap_or(0), times.max().unwrap_or(0));
        let pace = (MAX_SPAN_MS / (last - first) as f64).min(1.0);
        self.requests.iter().map(move |&visit| {
            (
                &self.objects[visit.object].call,
                Visit { time_ms: ((visit.time_ms - first) as f64 * pace) as i64, ..visit },
            )
        })
    }
}

/// The URL as plain HTTP, spelt as Squid would spell it. Another scheme becomes a port, to stay distinct.
fn replayable(url: &str) -> Option<String> {
    let (scheme, rest) = url.split_once("://").filter(|(scheme, _)| !scheme.contains('/')).unwrap_or(("http", url));
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let authority = if authority.is_empty() { "site.invalid".into() } else { authority.to_ascii_lowercase() };
    let has_port = authority.contains(':') && !authority.ends_with(']');
    let port = match &*scheme.to_ascii_lowercase() {
        "https" if !has_port => ":443",
        "http" => "",
        _ if has_port => "",
        _ => ":21",
    };
    let authority = authority.strip_suffix(":80").unwrap_or(&authority);
    let root = if path.starts_with('/') { "" } else { "/" };
    let url = utf8_percent_encode(&format!("http://{authority}{port}{root}{path}"), ESCAPED).to_string();
    (url.len() <= MAX_URL).then_some(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_url_becomes_plain_http() {
        for (url, plain) in [
            ("http://H.example:80", "http://h.example/"),
            ("https://h/a?b", "http://h:443/a?b"),
            ("https://h:8443/a", "http://h:8443/a"),
            ("/a b/é\r\n", "http://site.invalid/a%20b/%C3%A9%0D%0A"),
            ("/go/https://h/", "http://site.invalid/go/https://h/"),
        ] {
            assert_eq!(replayable(url).unwrap(), plain);
        }
    }
}
