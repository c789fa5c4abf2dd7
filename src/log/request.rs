//! One log line, whatever format it was written in.

use crate::text::printable;

/// A request as Squid logged it. The text borrows from the reader's buffer.
///
/// Text is UTF-8; bytes that were not are read as Latin-1. An absent field (`-`) is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Request<'a> {
    /// When the reply ended, in milliseconds since 1970.
    pub time_ms: i64,
    pub elapsed_ms: u32,
    pub client: &'a str,
    /// Squid's result code, such as `TCP_MEM_HIT`.
    pub result: &'a str,
    pub status: u16,
    /// What went to the client, headers included.
    pub bytes: u64,
    pub method: &'a str,
    /// What Squid keys it by, less any credentials: the URL, or a store ID where Inkling's log has one.
    pub url: &'a str,
    /// The media type without parameters.
    pub content_type: &'a str,
    pub hints: Hints<'a>,
}

/// What only richer formats, Inkling's own among them, say about a reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hints<'a> {
    /// The length of the whole object, also where only a range of it was sent.
    pub content_length: Option<u64>,
    /// The reply's headers forbid this Squid to store it.
    pub forbids_storing: bool,
    /// It is so because the request had `Authorization`, and the reply is not marked as shared.
    pub needs_authorization: bool,
    /// The client asked not to be served from the cache.
    pub is_reload: bool,
    /// How long the reply stays fresh from now on, where its headers and `squid.conf` say.
    pub fresh_seconds: Option<u32>,
    pub validator: Validator,
    /// What Squid appends to the URL to key this variant. Empty without `Vary`.
    pub vary_mark: &'a str,
    /// `Vary` names a header that the log lacks, so several variants may share the mark.
    pub varies_by_unlogged: bool,
    /// The client took only a part, but on a miss Squid fetches and stores all of it.
    pub fetches_whole: bool,
    /// The format has a `QueryId` in place of each query.
    pub hides_queries: bool,
    /// The URL, where the request goes by a store ID. Otherwise empty.
    pub asked_as: &'a str,
    /// The `inkling_limit` annotation: empty for "store as usual", `None` if the format lacks it.
    pub limit: Option<&'a str>,
    /// Squid answered without asking any server (`HIER_NONE`). Only the native format and Inkling's say so.
    pub unfetched: bool,
    /// Another log gives this object's size without headers, and this line must not seem to change it.
    pub sized_elsewhere: bool,
}

/// A short hash of a reply's `ETag` or `Last-Modified`, which changes when the object does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Validator(pub u16);

impl Validator {
    /// The log has neither header.
    pub const UNKNOWN: Self = Self(0);
    /// The reply has neither, so an expired copy cannot be revalidated.
    pub const ABSENT: Self = Self(1);

    pub(super) fn of_hash(hash: u64) -> Self {
        Self((hash as u16).max(2))
    }
}

impl<'a> Request<'a> {
    /// Whether this is a `GET` of one object that Squid could hold.
    pub fn is_cacheable(&self) -> bool {
        !self.url.ends_with('?') && self.is_storable()
    }

    /// As `is_cacheable`, but also where the query is cut, so that the object is not known.
    pub fn is_storable(&self) -> bool {
        self.method == "GET"
            && self.has_storable_status()
            // A hit shows that `squid.conf` overrules the headers.
            && (!self.hints.forbids_storing || self.is_hit())
            && self.names_an_object()
            && !self.is_unserved()
    }

    /// Whether Squid stores replies with this status, or makes this one from a stored object.
    pub fn has_storable_status(&self) -> bool {
        match self.status {
            200 | 203 | 206 | 304 | 300 | 301 | 308 | 410 => true,
            302 | 303 | 307 => self.hints.fresh_seconds > Some(0) || self.is_hit(),
            _ => false,
        }
    }

    /// Says at debug level why a request that is not cacheable is not.
    pub fn log_as_passed_over(&self) {
        let why = || match self.method {
            "GET" if self.is_unserved() || !names_an_object(self.url) => "Squid answered it without an object",
            "GET" if !self.has_storable_status() => "Squid stores no reply with its status",
            "GET" if self.hints.forbids_storing => "its headers forbid storing",
            "GET" => "its query is cut, and it has no ID",
            _ => "it is no GET",
        };
        let Self { method, url, result, status, .. } = *self;
        tracing::debug!(
            "passing over {} ({}/{status}): {}",
            printable(&format!("{method} {url}")),
            printable(result),
            why()
        );
    }

    pub fn names_an_object(&self) -> bool {
        names_an_object(self.url)
    }

    /// Whether Squid itself answered, or only relayed bytes, so that no object was involved.
    pub fn is_unserved(&self) -> bool {
        // Not a loop over a list: this runs for every line, and constants compare without a call.
        let is = |code| self.result.starts_with(code);
        let is_tcp = is("TCP_DENIED") || is("TCP_TUNNEL") || is("TCP_REDIRECT");
        is_tcp || is("UDP_") || is("ICP_") || is("NONE") || is("TAG_NONE")
    }

    /// Whether Squid turned the client away, or asked it for a password.
    pub fn is_denied(&self) -> bool {
        !(200..300).contains(&self.status) && self.result.contains("DENIED") || self.status == 407
    }

    /// Whether the body came from Squid's cache, revalidated or not, or from another client's fetch.
    pub fn is_hit(&self) -> bool {
        match self.result {
            // The usual codes are spared the searches.
            "TCP_MISS" => false,
            "TCP_HIT" | "TCP_MEM_HIT" => true,
            // Older versions wrote TCP_REFRESH_HIT, and FAIL_OLD served the stale copy.
            other => {
                ["HIT", "UNMODIFIED", "FAIL_OLD"].iter().any(|tag| other.contains(tag))
                    || other.contains("_CF_") && self.hints.unfetched
            }
        }
    }

    /// Whether the client left, or was given up, before it had the whole reply.
    pub fn is_cut_short(result: &str) -> bool {
        result.ends_with("ABORTED") || result.ends_with("TIMEDOUT")
    }

    /// The object's size, if this line tells it and no other log knows better.
    pub fn object_size(&self) -> Option<u64> {
        match self.status {
            _ if self.method == "HEAD" || self.hints.sized_elsewhere || !self.has_storable_status() => None,
            304 => None,
            206 => self.hints.content_length,
            _ if Self::is_cut_short(self.result) => self.hints.content_length,
            _ => Some(self.hints.content_length.unwrap_or(self.bytes)),
        }
    }

    /// The URL that the client asked for, also where the request goes by a store ID.
    pub fn asked_as(&self) -> &'a str {
        if self.hints.asked_as.is_empty() { self.url } else { self.hints.asked_as }
    }

    /// The URL's host without its port; empty for a bare path.
    pub fn host(&self) -> &'a str {
        split_url(self.url).0
    }
}

/// Web servers log bare paths. Squid's own `error:` URLs and manager pages are no objects.
fn names_an_object(url: &str) -> bool {
    match url.strip_prefix("http://").or_else(|| url.strip_prefix("https://")).or_else(|| url.strip_prefix("ftp://")) {
        Some(rest) => {
            memchr::memchr(b'/', rest.as_bytes()).is_none_or(|at| !rest[at..].starts_with("/squid-internal-"))
        }
        None => url.starts_with('/'),
    }
}

/// A request that outlives the reader's buffer.
pub(super) struct OwnedRequest {
    numbers: Request<'static>,
    texts: [String; 7],
    limit: Option<String>,
}

impl OwnedRequest {
    pub fn new(request: &Request) -> Self {
        let &Request { time_ms, elapsed_ms, client, result, status, bytes, method, url, content_type, hints } = request;
        let Hints { vary_mark, asked_as, limit, .. } = hints;
        let hints = Hints {
            content_length: hints.content_length,
            forbids_storing: hints.forbids_storing,
            needs_authorization: hints.needs_authorization,
            is_reload: hints.is_reload,
            fresh_seconds: hints.fresh_seconds,
            validator: hints.validator,
            vary_mark: "",
            varies_by_unlogged: hints.varies_by_unlogged,
            fetches_whole: hints.fetches_whole,
            hides_queries: hints.hides_queries,
            asked_as: "",
            limit: None,
            unfetched: hints.unfetched,
            sized_elsewhere: hints.sized_elsewhere,
        };
        Self {
            numbers: Request { time_ms, elapsed_ms, status, bytes, hints, ..Request::default() },
            texts: [client, result, method, url, content_type, vary_mark, asked_as].map(String::from),
            limit: limit.map(String::from),
        }
    }

    pub fn get(&self) -> Request<'_> {
        let [client, result, method, url, content_type, vary_mark, asked_as] = &self.texts;
        let hints = Hints { vary_mark, asked_as, limit: self.limit.as_deref(), ..self.numbers.hints };
        Request { client, result, method, url, content_type, hints, ..self.numbers }
    }
}

/// Squid lowers the host's case, drops a default port, and gives an empty path its slash.
pub fn as_squid_keys_it(url: &str) -> String {
    let path = split_url(url).1;
    let origin = url[..url.len() - path.len()].to_lowercase();
    let default_port = if origin.starts_with("https:") { ":443" } else { ":80" };
    format!("{}{}", origin.strip_suffix(default_port).unwrap_or(&origin), if path.is_empty() { "/" } else { path })
}

/// A URL's host, without its port, and everything from its path on.
pub fn split_url(url: &str) -> (&str, &str) {
    let rest = match url.bytes().position(|byte| byte == b'/') {
        Some(slash) if url[..slash].ends_with(':') && url[slash..].starts_with("//") => &url[slash + 2..],
        _ => url,
    };
    let (authority, path) = rest.split_at(memchr::memchr2(b'/', b'?', rest.as_bytes()).unwrap_or(rest.len()));
    match memchr::memrchr(b':', authority.as_bytes()) {
        Some(colon) if !authority.ends_with(']') => (&authority[..colon], path),
        _ => (authority, path),
    }
}
