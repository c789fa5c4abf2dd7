//! A cacheable request with its text boiled down to numbers.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::log::{Request, split_url};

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

/// One cacheable request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    pub url: UrlKey,
    pub place: Place,
    pub time_ms: i64,
    /// A hash that is only ever compared with another.
    pub client: u32,
    /// The object's size if `whole`, and otherwise just what was sent.
    pub bytes: u64,
    pub whole: bool,
    pub elapsed_ms: u32,
    /// Whether the logging Squid served it from its cache.
    pub hit: bool,
    /// `None` where the log gives no type.
    pub kind: Option<ContentKind>,
    pub fresh_seconds: Option<u32>,
}

impl Access {
    /// `None` for a request that no cache could hold.
    pub fn of(request: &Request<'_>, client_salt: u64) -> Option<Self> {
        request.is_cacheable().then(|| {
            let size = request.object_size();
            Self {
                url: UrlKey::of(request.url),
                place: Place::of(request.url),
                time_ms: request.time_ms,
                client: Self::hash_client(request.client, client_salt),
                bytes: size.unwrap_or(request.bytes),
                whole: size.is_some(),
                elapsed_ms: request.elapsed_ms,
                hit: request.is_hit(),
                kind: ContentKind::of_media_type(request.content_type),
                fresh_seconds: request.hints.fresh_seconds,
            }
        })
    }

    pub fn hash_client(client: &str, salt: u64) -> u32 {
        xxh3_64_with_seed(client.as_bytes(), salt) as u32
    }
}
