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
    /// How long the reply stays fresh, where its headers say.
    pub fresh_seconds: Option<u32>,
    pub vary: &'a str,
    pub accept_encoding: &'a str,
    /// The `inkling_limit` annotation: empty for "store as usual", `None` if the format lacks it.
    pub limit: Option<&'a str>,
}

impl<'a> Request<'a> {
    /// Whether this is a successful `GET` of one object that a cache could hold.
    pub fn is_cacheable(&self) -> bool {
        self.method == "GET"
            && matches!(self.status, 200 | 203 | 206 | 304)
            && !self.url.ends_with('?')
            && !self.result.contains("DENIED")
            && !self.hints.forbids_storing
    }

    /// Whether the body came from Squid's cache, revalidated or not.
    pub fn is_hit(&self) -> bool {
        self.result.contains("HIT") || self.result.contains("UNMODIFIED")
    }

    /// The object's size, unless the client was sent only a part of it or none.
    pub fn object_size(&self) -> Option<u64> {
        let cut_short = self.result.contains("ABORTED") || self.result.contains("TIMEDOUT");
        let whole = matches!(self.status, 200 | 203) && !cut_short;
        whole.then(|| self.hints.content_length.unwrap_or(self.bytes))
    }

    /// The URL's host without its port; empty for a bare path.
    pub fn host(&self) -> &'a str {
        split_url(self.url).0
    }
}

/// A URL's host, without its port, and everything from its path on.
pub fn split_url(url: &str) -> (&str, &str) {
    let rest = match url.bytes().position(|byte| byte == b'/') {
        Some(slash) if url[..slash].ends_with(':') && url[slash..].starts_with("//") => &url[slash + 2..],
        _ => url,
    };
    let (authority, path) =
        rest.split_at(rest.bytes().position(|byte| byte == b'/' || byte == b'?').unwrap_or(rest.len()));
    match authority.rsplit_once(':') {
        Some((host, _port)) if !authority.ends_with(']') => (host, path),
        _ => (authority, path),
    }
}
