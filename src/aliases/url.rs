//! The URLs that may be joined, taken apart. Anything odd is refused, since a server may read it otherwise.

use crate::log::is_secret_name;

/// A store ID holds the path, and must fit into one write of the helper.
const MAX_URL: usize = 4096;
const MAX_LOCATION: usize = 500;
const MAX_AUTHORITY: usize = 200;
const MAX_PARAMETERS: usize = 16;
const MAX_NAME: usize = 40;
/// The name of a parameter that is only a value, as in `?1700000000`.
pub const NAMELESS: &str = "*";

/// A shorter value is too easily guessed to be a signature.
const MIN_SIGNATURE: usize = 16;
/// Times and random numbers, as scripts print them.
const MAX_NUMBER: usize = 20;
const SIGNING_PREFIXES: [&str; 6] = ["x-amz-", "x-goog-", "x-oss-", "expire", "hdnt", "sign"];
const SIGNING_NAMES: [&str; 10] = ["exp", "se", "st", "policy", "hash", "md5", "mac", "ticket", "verify", "nonce"];
const BUSTING_NAMES: [&str; 9] = ["_", "cb", "bust", "cachebust", "cachebuster", "nocache", "rand", "random", "rnd"];
const TRACKING_NAMES: [&str; 3] = ["fbclid", "gclid", "msclkid"];

/// Files that are published once under a name with a version, and never changed.
pub const PACKAGE_ENDINGS: [&str; 16] = [
    ".deb", ".udeb", ".ddeb", ".rpm", ".apk", ".whl", ".jar", ".gem", ".crate", ".nupkg", ".conda", ".tgz", ".tar.gz",
    ".tar.xz", ".tar.bz2", ".tar.zst",
];
/// Where indexes and nightly builds live.
pub const CHANGING_WORDS: [&str; 6] = ["/dists/", "/repodata/", "snapshot", "latest", "nightly", "current"];

pub struct Url<'a> {
    /// Scheme, host and port, with no slash.
    pub origin: &'a str,
    /// All before the `?`.
    pub location: &'a str,
    /// Empty without a query.
    pub parameters: Vec<Parameter<'a>>,
}

#[derive(Clone, Copy)]
pub struct Parameter<'a> {
    pub name: &'a str,
    /// With its name and `=`.
    pub text: &'a str,
}

impl<'a> Url<'a> {
    pub fn parse(url: &'a str) -> Option<Self> {
        let (location, query) = url.split_once('?').map_or((url, None), |(location, query)| (location, Some(query)));
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b'#' | b'\\' | b'"');
        if url.len() > MAX_URL || location.len() > MAX_LOCATION || !url.bytes().all(is_plain) {
            return None;
        }
        let parameters: Vec<Parameter<'_>> = (query.into_iter().flat_map(|query| query.split('&')))
            .map(|text| Parameter { name: text.split_once('=').map_or(NAMELESS, |(name, _)| name), text })
            .take(MAX_PARAMETERS + 1)
            .collect();
        let is_repeated = |at: usize| parameters[..at].iter().any(|other| other.name == parameters[at].name);
        let is_clear = parameters.len() <= MAX_PARAMETERS && !(0..parameters.len()).any(is_repeated);
        Some(Self { origin: origin_of(location).filter(|_| is_clear)?, location, parameters })
    }

    pub fn host(&self) -> &'a str {
        crate::log::split_url(self.origin).0
    }

    pub fn path(&self) -> &'a str {
        &self.location[self.origin.len()..]
    }

    /// The origin's root, and then each folder on the way to the file.
    pub fn folders(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let (location, start) = (self.location, self.origin.len());
        self.path().match_indices('/').map(move |(slash, _)| &location[..=start + slash])
    }

    /// The file's name, if it is a versioned package.
    pub fn package(&self) -> Option<&'a str> {
        let name = self.location.rsplit('/').next()?;
        if !self.parameters.is_empty() || !PACKAGE_ENDINGS.iter().any(|ending| name.ends_with(ending)) {
            return None;
        }
        let has_version = name
            .as_bytes()
            .windows(3)
            .any(|three| matches!(three, [b'0'..=b'9', b'.', b'0'..=b'9']) || matches!(three, [_, b'_', b'0'..=b'9']));
        let path = self.path().to_ascii_lowercase();
        let leaves_folder = ["/..", "%2e", "%2f", "%5c", ";"];
        (has_version && !CHANGING_WORDS.iter().chain(&leaves_folder).any(|word| path.contains(word))).then_some(name)
    }

    /// Whether any parameter may be access control. Then the others, such as an expiry, may be part of that.
    pub fn looks_signed(&self) -> bool {
        self.parameters.iter().any(|parameter| parameter.looks_like_signature())
    }
}

impl Parameter<'_> {
    fn value(&self) -> &str {
        self.text.split_once('=').map_or(self.text, |(_, value)| value)
    }

    /// Some servers take `;` for `&`, so it may hide another parameter.
    pub fn can_be_dropped(&self) -> bool {
        is_plain_name(self.name) && !self.text.contains(';')
    }

    /// Tags for web analytics. Unlike other meaningless parameters, they have few values.
    pub fn is_tracking(&self) -> bool {
        self.name.starts_with("utm_") || TRACKING_NAMES.contains(&self.name)
    }

    fn looks_like_signature(&self) -> bool {
        let (name, value) = (self.name.to_ascii_lowercase(), self.value());
        let is_number = value.len() <= MAX_NUMBER && value.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        let is_harmless = is_number || self.is_tracking() || BUSTING_NAMES.contains(&&*name);
        is_secret_name(self.name.as_bytes())
            || SIGNING_NAMES.contains(&&*name)
            || SIGNING_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
            || value.len() >= MIN_SIGNATURE && !is_harmless
    }
}

pub fn is_plain_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
    name == NAMELESS || (1..=MAX_NAME).contains(&name.len()) && name.bytes().all(is_plain)
}

pub fn origin_of(url: &str) -> Option<&str> {
    let rest = url.strip_prefix("http://").or_else(|| url.strip_prefix("https://"))?;
    let (authority, _) = rest.split_once('/')?;
    let is_plain = authority.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'-' | b':'));
    (is_plain && (1..=MAX_AUTHORITY).contains(&authority.len()) && !authority.contains(super::ID_DOMAIN))
        .then(|| &url[..url.len() - rest.len() + authority.len()])
}

/// The folders under which two copies of a package have the same path. They take in the first folder of that
/// path, such as `debian/`, so that a rule does not cover all else that the hosts serve.
pub fn mirror_roots<'a>(one: &Url<'a>, other: &Url<'a>) -> [&'a str; 2] {
    let shared: Vec<&str> =
        one.path().rsplit('/').zip(other.path().rsplit('/')).take_while(|(a, b)| a == b).map(|pair| pair.0).collect();
    let shared = &shared[..shared.iter().rposition(|part| !part.is_empty()).unwrap_or(0).max(1)];
    let length = shared.iter().map(|part| part.len() + 1).sum::<usize>() - 1;
    let mut roots = [one, other].map(|url| &url.location[..url.location.len() - length]);
    roots.sort_unstable();
    roots
}
