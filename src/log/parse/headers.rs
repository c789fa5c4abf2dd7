//! What a reply's headers say about storing it.

use super::escape::Escaped;
use super::time::http_date;
use crate::log::Hints;

/// The headers that a format logs. An absent one is empty.
#[derive(Clone, Copy, Debug, Default)]
pub struct Headers<'a> {
    pub content_length: Escaped<'a>,
    pub cache_control: Escaped<'a>,
    pub expires: Escaped<'a>,
    pub date: Escaped<'a>,
    pub age: Escaped<'a>,
    pub vary: Escaped<'a>,
    pub accept_encoding: Escaped<'a>,
    pub limit: Option<&'a str>,
}

impl<'a> Headers<'a> {
    pub fn hints(&self, time_ms: i64, [passing, vary, accept_encoding]: &'a mut [String; 3]) -> Hints<'a> {
        let vary = self.vary.value(vary);
        let (mut forbids_storing, mut must_revalidate) = (vary == "*", false);
        let (mut max_age, mut shared_max_age) = (None, None);
        for directive in self.cache_control.value(passing).split_terminator([',']) {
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
                forbids_storing |= is("no-store") || is("private");
                must_revalidate |= is("no-cache") && argument.is_empty();
            }
        }
        let lifetime = must_revalidate.then_some(0).or(shared_max_age).or(max_age).or_else(|| {
            // An `Expires` that is no date, such as 0, means "already".
            let expires =
                (!self.expires.text.is_empty()).then(|| http_date(self.expires.value(passing)).unwrap_or(0))?;
            Some(expires - http_date(self.date.value(passing)).unwrap_or(time_ms / 1000))
        });
        let age = self.age.text.parse::<u32>().map_or(0, i64::from);
        Hints {
            content_length: self.content_length.text.parse().ok().filter(|length| *length < 1 << 50),
            forbids_storing,
            fresh_seconds: lifetime.map(|seconds| seconds.saturating_sub(age).clamp(0, u32::MAX.into()) as u32),
            vary,
            accept_encoding: if vary.is_empty() { "" } else { self.accept_encoding.value(accept_encoding) },
            limit: self.limit,
            ..Hints::default()
        }
    }
}
