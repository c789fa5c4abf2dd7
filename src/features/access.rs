//! A cacheable request with its text boiled down to numbers.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::log::{Request, Validator, split_url};

/// Identifies a URL, in memory and in the database alike. The hash must never change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UrlKey(pub i64);

impl UrlKey {
    pub fn of(url: &str) -> Self {
        Self(xxh3_64(url.as_bytes()) as i64)
    }

    /// Whether this URL is in the sample that keeps one URL in `one_in`.
    pub fn is_sampled(self, one_in: u64) -> bool {
        (self.0 as u64).is_multiple_of(one_in)
    }
}

/// The papers' six type codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ContentKind {
    #[default]
    Other = 0,
    Html = 1,
    Image = 2,
    Audio = 3,
    Video = 4,
    Application = 5,
}

impl ContentKind {
    pub fn from_code(code: u8) -> Self {
        match code {
            1 => Self::Html,
            2 => Self::Image,
            3 => Self::Audio,
            4 => Self::Video,
            5 => Self::Application,
            _ => Self::Other,
        }
    }

    /// `None` where the log gives no type.
    pub fn of_media_type(media_type: &str) -> Option<Self> {
        let (prefix, kind) = match media_type.as_bytes() {
            [] => return None,
            [b'i' | b'I', ..] => ("image/", Self::Image),
            [b't' | b'T', ..] => ("text/html", Self::Html),
            [b'v' | b'V', ..] => ("video/", Self::Video),
            [_, b'u' | b'U', ..] => ("audio/", Self::Audio),
            _ => ("application", Self::Application),
        };
        let starts_so = |start: &str| start == prefix || start.eq_ignore_ascii_case(prefix);
        Some(if media_type.get(..prefix.len()).is_some_and(starts_so) { kind } else { Self::Other })
    }

    fn of_file_name(name: &str) -> Self {
        let Some((_, extension)) = name.rsplit_once('.') else {
            return if name.is_empty() { Self::Html } else { Self::Other };
        };
        let mut buffer = [0; 5];
        let Some(lower) = buffer.get_mut(..extension.len()) else { return Self::Other };
        lower.copy_from_slice(extension.as_bytes());
        lower.make_ascii_lowercase();
        match &*lower {
            b"html" | b"htm" | b"php" | b"asp" | b"aspx" => Self::Html,
            b"gif" | b"jpg" | b"jpeg" | b"png" | b"webp" | b"avif" | b"svg" | b"ico" | b"xbm" => Self::Image,
            b"mp3" | b"aac" | b"ogg" | b"m4a" | b"wav" | b"au" => Self::Audio,
            b"mp4" | b"m4s" | b"ts" | b"webm" | b"mpg" | b"mpeg" | b"mov" | b"avi" => Self::Video,
            b"js" | b"json" | b"pdf" | b"ps" | b"zip" | b"gz" | b"xz" | b"zst" | b"tar" | b"deb" | b"rpm" | b"exe"
            | b"cab" | b"iso" | b"jar" | b"whl" | b"bin" => Self::Application,
            _ => Self::Other,
        }
    }
}

/// Where a URL lives, which is all that is known of it before its first reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub host: u32,
    /// A hash of host and directory. Its low three bits are the type that the file name suggests.
    pub directory: u32,
}

impl Place {
    pub fn of(url: &str) -> Self {
        let (host, path) = split_url(url);
        let path = &path[..memchr::memchr(b'?', path.as_bytes()).unwrap_or(path.len())];
        let slash = memchr::memrchr(b'/', path.as_bytes());
        let (directory, name) = slash.map_or(("", path), |slash| (&path[..slash], &path[slash + 1..]));
        let host = xxh3_64(host.as_bytes());
        let directory = xxh3_64_with_seed(directory.as_bytes(), host) as u32;
        Self { host: host as u32, directory: directory & !7 | ContentKind::of_file_name(name) as u32 }
    }

    pub fn guessed_kind(self) -> ContentKind {
        ContentKind::from_code(self.directory as u8 & 7)
    }
}

/// How much of the object the client got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReplyKind {
    #[default]
    Whole,
    /// A range, or a reply that was cut short. A miss fetches just that, and stores nothing.
    Part,
    /// The same where a miss fetches and stores the whole object.
    PartOfWhole,
    /// A 304. A miss passes on the origin's, and stores nothing.
    NotModified,
}

impl ReplyKind {
    pub fn of(status: u16, result: &str, fetches_whole: bool) -> Self {
        match status {
            304 => Self::NotModified,
            _ if fetches_whole => Self::PartOfWhole,
            206 => Self::Part,
            _ if Request::is_cut_short(result) => Self::Part,
            _ => Self::Whole,
        }
    }
}

/// What the log shows of a request that would have been so under any policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Circumstance {
    #[default]
    Usual,
    /// It was served from another client's fetch.
    Collapsed,
    /// It came before another fetch of the object had brought anything to share.
    Concurrent,
    /// The copy had expired, and the origin sent a new one.
    Changed,
    /// The client forbade a hit.
    Reload,
    /// It is for another variant or query than the last request that looked like it.
    OtherVariant,
    /// Squid never stores it, for a reason that the log does not show.
    Unstorable,
}

impl Circumstance {
    pub fn of(result: &str, hit: bool, is_reload: bool) -> Self {
        match result {
            _ if is_reload && !hit => Self::Reload,
            "TCP_MISS" | "TCP_HIT" | "TCP_MEM_HIT" => Self::Usual,
            _ if hit && result.contains("_CF_") => Self::Collapsed,
            _ if hit => Self::Usual,
            _ if result.contains("CLIENT_REFRESH") => Self::Reload,
            _ if result.contains("REFRESH_MODIFIED") || result.contains("REFRESH_MISS") => Self::Changed,
            _ => Self::Usual,
        }
    }
}

/// What a request stands for in a sample of a log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Weight {
    /// It counts two to this power times.
    pub halvings: u8,
    /// It was taken for being hot or large, so nothing is to be learned from it.
    pub is_extra: bool,
}

impl Weight {
    pub fn times(self, amount: u64) -> u64 {
        amount.saturating_mul(1 << self.halvings)
    }
}

/// One cacheable request: the event that features and the cache model are both made from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    pub url: UrlKey,
    /// A hash of the vary mark. Zero without `Vary`, or where the log does not say.
    pub variant: u32,
    pub place: Place,
    pub time_ms: i64,
    /// A hash that is only ever compared with another.
    pub client: u32,
    /// The object's size if `whole`, and otherwise just what was sent.
    pub bytes: u64,
    pub whole: bool,
    /// What went to the client, headers included.
    pub sent: u64,
    pub reply: ReplyKind,
    pub elapsed_ms: u32,
    /// Whether the logging Squid served it from its cache.
    pub hit: bool,
    pub circumstance: Circumstance,
    /// `None` where the log gives no type.
    pub kind: Option<ContentKind>,
    pub fresh_seconds: Option<u32>,
    pub validator: Validator,
    pub weight: Weight,
}

impl Access {
    /// `None` for a request that no cache could hold, or whose object is not known.
    pub fn of(request: &Request<'_>, client_salt: u64) -> Option<Self> {
        request.is_cacheable().then(|| Self::of_any(request, client_salt))
    }

    /// For a request whose query is cut. Its object takes space, but only a logged hit shows it to be a known one.
    pub fn of_cut_query(request: &Request<'_>) -> Option<Self> {
        (request.url.ends_with('?') && request.is_storable()).then(|| Self::of_any(request, 0).with_cut_query())
    }

    pub fn with_cut_query(self) -> Self {
        if self.hit { self } else { Self { circumstance: Circumstance::OtherVariant, ..self } }
    }

    /// Whether or not a cache could hold it.
    pub fn of_any(request: &Request<'_>, client_salt: u64) -> Self {
        let (size, hit, hints) = (request.object_size(), request.is_hit(), &request.hints);
        Self {
            url: UrlKey::of(request.url),
            variant: Self::hash_variant(hints.vary_mark),
            place: Place::of(request.url),
            time_ms: request.time_ms,
            client: Self::hash_client(request.client, client_salt),
            bytes: size.unwrap_or(request.bytes),
            whole: size.is_some(),
            sent: request.bytes,
            reply: ReplyKind::of(request.status, request.result, hints.fetches_whole),
            elapsed_ms: request.elapsed_ms,
            hit,
            circumstance: Circumstance::of(request.result, hit, hints.is_reload),
            kind: ContentKind::of_media_type(request.content_type),
            fresh_seconds: hints.fresh_seconds,
            validator: hints.validator,
            weight: Weight::default(),
        }
    }

    /// The bytes of body that the client got, of an object of this size.
    pub fn served_bytes(&self, size: u64) -> u64 {
        match self.reply {
            ReplyKind::Whole => size,
            ReplyKind::Part | ReplyKind::PartOfWhole => self.sent.min(size),
            ReplyKind::NotModified => 0,
        }
    }

    /// The bytes of body that the origin sends on a miss.
    pub fn fetched_bytes(&self, size: u64) -> u64 {
        if self.reply == ReplyKind::PartOfWhole { size } else { self.served_bytes(size) }
    }

    pub fn hash_variant(vary_mark: &str) -> u32 {
        if vary_mark.is_empty() { 0 } else { (xxh3_64(vary_mark.as_bytes()) as u32).max(1) }
    }

    pub fn hash_client(client: &str, salt: u64) -> u32 {
        xxh3_64_with_seed(client.as_bytes(), salt) as u32
    }
}
