//! What a reply's headers say about storing it.

use xxhash_rust::xxh3::xxh3_64;

use super::escape::Escaped;
use super::time::http_date;
use super::vary;
use crate::log::{Hints, StoringRules, Validator};

/// No object is this large.
const MAX_LENGTH: u64 = 1 << 50;

/// The headers that a format logs. An absent one is empty.
#[derive(Clone, Copy, Debug, Default)]
pub struct Headers<'a> {
    pub content_length: Escaped<'a>,
    pub content_range: Escaped<'a>,
    pub cache_control: Escaped<'a>,
    pub expires: Escaped<'a>,
    pub date: Escaped<'a>,
    pub age: Escaped<'a>,
    pub vary: Escaped<'a>,
    /// The request's, in the order of `vary::LOGGED_HEADERS`. `None` if the format lacks one.
    pub varying: [Option<Escaped<'a>>; 5],
    /// `ETag` and `Last-Modified`, if the format has them.
    pub validators: Option<[Escaped<'a>; 2]>,
    /// The request's `Cache-Control` and `Pragma`.
    pub wishes: [Escaped<'a>; 2],
    pub is_authorized: bool,
    pub origin_status: &'a str,
    pub limit: Option<&'a str>,
    /// Any `QueryId`, and then after a comma any store ID. `None` if the format lacks it.
    pub query_id: Option<&'a str>,
}

/// What the rest of the line says, as far as it bears on the headers.
pub struct Context<'a> {
    pub url: &'a str,
    pub time_ms: i64,
    pub status: u16,
    pub rules: &'a StoringRules,
}

#[derive(Default)]
struct CacheControl {
    no_store: bool,
    private: bool,
    no_cache: bool,
    /// It may be stored though the request had `Authorization`.
    is_shared: bool,
    /// What `no-cache`, `s-maxage` or `max-age` says, the first of them that is there.
    lifetime: Option<i64>,
}

impl CacheControl {
    fn parse(value: &str) -> Self {
        let mut parsed = Self::default();
        let (mut max_age, mut shared_max_age) = (None, None);
        for directive in value.split_terminator([',']) {
            let directive = directive.trim_ascii();
            let (name, argument) =
                directive.split_at(directive.bytes().position(|b| b == b'=').unwrap_or(directive.len()));
            let is = |known: &str| name.eq_ignore_ascii_case(known);
            let seconds = || argument.trim_matches(['=', '"']).parse::<i64>().ok();
            if is("max-age") {
                max_age = seconds();
            } else if is("s-maxage") {
                shared_max_age = seconds();
            } else {
                parsed.no_store |= is("no-store");
                parsed.private |= is("private");
                parsed.no_cache |= is("no-cache") && argument.is_empty();
                parsed.is_shared |= is("public") || is("must-revalidate");
            }
        }
        let is_shared = parsed.is_shared || shared_max_age.is_some();
        Self { is_shared, lifetime: parsed.no_cache.then_some(0).or(shared_max_age).or(max_age), ..parsed }
    }
}

impl<'a> Headers<'a> {
    pub fn hints(&self, context: &Context<'_>, [passing, mark]: &'a mut [String; 2]) -> Hints<'a> {
        mark.clear();
        let has_whole_mark = vary::write_mark(self.vary.value(passing), &self.varying, mark);
        let control = CacheControl::parse(self.cache_control.value(passing));
        let [wish, pragma] = self.wishes.map(|header| CacheControl::parse(header.value(passing)));
        let needs_authorization = self.is_authorized && !control.is_shared;
        let mut date = |header: Escaped<'_>| http_date(header.value(passing));
        let mut seconds_from_date = |header: Escaped<'_>| {
            // An `Expires` that is no date, such as 0, means "already".
            (!header.text.is_empty())
                .then(|| date(header).unwrap_or(0) - date(self.date).unwrap_or(context.time_ms / 1000))
        };
        let stated = control.lifetime.or_else(|| seconds_from_date(self.expires));

        let rules = context.rules;
        let is_overridable = control.no_store || control.private || stated.is_none();
        let may_matter = is_overridable || rules.refresh_patterns.iter().any(|pattern| pattern.overrides_expiry);
        let pattern = may_matter.then(|| rules.refresh_pattern(context.url)).flatten();
        let lifetime = match (pattern, self.validators) {
            // Squid stores a temporary redirect only for as long as its headers say.
            _ if matches!(context.status, 302 | 303 | 307) => stated,
            (Some(pattern), Some([_, modified])) => {
                Some(pattern.lifetime(stated, seconds_from_date(modified).map(|ahead| -ahead)))
            }
            (Some(pattern), None) => stated.map(|stated| pattern.lifetime(Some(stated), None)),
            (None, _) => stated,
        };
        let age = self.age.text.parse::<u32>().map_or(0, i64::from);

        let is_range = context.status == 206;
        let (first_byte, range_total) = if is_range { self.range(passing).unzip() } else { (None, None) };
        let length = if is_range { range_total.flatten() } else { self.content_length.text.parse().ok() };
        Hints {
            content_length: length.filter(|length| *length < MAX_LENGTH),
            needs_authorization,
            is_reload: wish.no_cache || wish.no_store || pragma.no_cache && self.wishes[0].text.is_empty(),
            forbids_storing: needs_authorization
                || mark.split(", ").any(|name| name == "*")
                || control.no_store && !pattern.is_some_and(|pattern| pattern.ignores_no_store)
                || control.private && !pattern.is_some_and(|pattern| pattern.ignores_private),
            fresh_seconds: lifetime.map(|seconds| seconds.saturating_sub(age).clamp(0, u32::MAX.into()) as u32),
            validator: self.validator(),
            vary_mark: mark,
            varies_by_unlogged: !has_whole_mark,
            limit: self.limit,
            hides_queries: self.query_id.is_some(),
            fetches_whole: is_range
                && rules.completes_range(self.origin_status.parse().unwrap_or(0), first_byte.unwrap_or(0)),
            ..Hints::default()
        }
    }

    /// The first byte and the object's length, from `bytes 0-99/1000`.
    fn range(&self, buffer: &mut String) -> Option<(u64, Option<u64>)> {
        let (range, total) = self.content_range.value(buffer).strip_prefix("bytes ")?.split_once('/')?;
        Some((range.split_once('-')?.0.parse().ok()?, total.parse().ok()))
    }

    fn validator(&self) -> Validator {
        let Some(headers) = self.validators else { return Validator::UNKNOWN };
        let first = headers.into_iter().find(|header| !header.text.is_empty());
        first.map_or(Validator::ABSENT, |header| Validator::of_hash(xxh3_64(header.text.as_bytes())))
    }
}
