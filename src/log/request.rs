//! One log line, whatever format it was written in.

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
    /// The URL as Squid keys it, less any credentials.
    pub url: &'a str,
    /// The media type without parameters.
    pub content_type: &'a str,
    pub hints: Hints<'a>,
}

/// What only richer formats, Inkling's own among them, say about a reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hints<'a> {
    pub content_length: Option<u64>,
    /// The reply's headers forbid a shared cache to store it.
    pub forbids_storing: bool,
    /// How long the reply stays fresh from now on, where its headers say.
    pub fresh_seconds: Option<u32>,
    pub vary: &'a str,
    /// The request's, for a reply that has `vary`.
    pub accept_encoding: &'a str,
    /// The `inkling_limit` annotation: empty for "store as usual", `None` if the format lacks it.
    pub limit: Option<&'a str>,
    /// Squid answered without asking any server (`HIER_NONE`). Only the native format and Inkling's say so.
    pub unfetched: bool,
    /// Another log gives this object's size without headers, and this line must not seem to change it.
    pub sized_elsewhere: bool,
}

impl<'a> Request<'a> {
    /// Whether this is a successful `GET` of one object that a cache could hold.
    pub fn is_cacheable(&self) -> bool {
        self.method == "GET"
            && matches!(self.status, 200 | 203 | 206 | 304)
            && !self.url.ends_with('?')
            && !self.hints.forbids_storing
            && names_an_object(self.url)
            && !self.is_unserved()
    }

    /// Whether Squid itself answered, or only relayed bytes, so that no object was involved.
    fn is_unserved(&self) -> bool {
        // Not a loop over a list: this runs for every line, and constants compare without a call.
        let is = |code| self.result.starts_with(code);
        let is_tcp = is("TCP_DENIED") || is("TCP_TUNNEL") || is("TCP_REDIRECT");
        is_tcp || is("UDP_") || is("ICP_") || is("NONE") || is("TAG_NONE")
    }

    /// Whether the body came from Squid's cache, revalidated or not.
    pub fn is_hit(&self) -> bool {
        match self.result {
            // The usual codes are spared the searches.
            "TCP_MISS" => false,
            "TCP_HIT" | "TCP_MEM_HIT" => true,
            // Older versions wrote TCP_REFRESH_HIT, and FAIL_OLD served the stale copy.
            other => ["HIT", "UNMODIFIED", "FAIL_OLD"].iter().any(|tag| other.contains(tag)),
        }
    }

    /// The object's size, unless the client was sent only a part of it or none, or another log knows better.
    pub fn object_size(&self) -> Option<u64> {
        let cut_short = self.result.ends_with("ABORTED") || self.result.ends_with("TIMEDOUT");
        let whole =
            matches!(self.status, 200 | 203) && self.method != "HEAD" && !cut_short && !self.hints.sized_elsewhere;
        whole.then(|| self.hints.content_length.unwrap_or(self.bytes))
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
        let Hints { content_length, forbids_storing, fresh_seconds, vary, accept_encoding, limit, .. } = hints;
        let hints =
            Hints { content_length, forbids_storing, fresh_seconds, unfetched: hints.unfetched, ..Hints::default() };
        Self {
            numbers: Request { time_ms, elapsed_ms, status, bytes, hints, ..Request::default() },
            texts: [client, result, method, url, content_type, vary, accept_encoding].map(String::from),
            limit: limit.map(String::from),
        }
    }

    pub fn get(&self) -> Request<'_> {
        let [client, result, method, url, content_type, vary, accept_encoding] = &self.texts;
        let hints = Hints { vary, accept_encoding, limit: self.limit.as_deref(), ..self.numbers.hints };
        Request { client, result, method, url, content_type, hints, ..self.numbers }
    }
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
