//! Keeps credentials out of URLs.

use std::borrow::Cow;

use super::escape::{Escaped, Quoting};
use super::words::contains_either;
use crate::text::decode_into;

/// A parameter whose name ends in one of these carries a secret: `access_token`, `X-Amz-Signature`.
const SECRET_ENDINGS: [&str; 14] = [
    "password",
    "passwd",
    "passphrase",
    "pwd",
    "token",
    "secret",
    "signature",
    "credential",
    "credentials",
    "apikey",
    "accesskey",
    "sessionid",
    "sessid",
    "authorization",
];
/// These do only as a word of their own: `api_key` and `apiKey`, but not `monkey`.
const SECRET_WORDS: [&str; 9] = ["key", "sig", "pass", "pw", "auth", "jwt", "hmac", "otp", "session"];

/// Turns a `%#>ru` into the URL that Squid keys the object by, with any secret that it holds.
pub fn decode_url(escaped: &[u8]) -> Cow<'_, str> {
    let [latin1, decoded] = &mut [const { String::new() }; 2];
    let url = Escaped { text: decode_into(escaped, latin1), quoting: Quoting::Url }.value(decoded);
    str::from_utf8(escaped).ok().filter(|same| *same == url).map_or_else(|| url.to_owned().into(), Cow::Borrowed)
}

/// The URL without `user:password@`, and cut to `?` if its query carries a secret.
#[inline]
pub fn without_credentials<'a>(url: &'a str, buffer: &'a mut String) -> &'a str {
    if !contains_either(url, b'@', b'=') {
        return url;
    }
    let url = match url.split_once('?') {
        Some((path, query)) if has_secret(query) => &url[..=path.len()],
        _ => url,
    };
    let start =
        url.find('/').filter(|&at| url[..at].ends_with(':') && url[at..].starts_with("//")).map_or(0, |at| at + 2);
    let authority = url[start..].split(['/', '?']).next().unwrap_or_default();
    let Some(at) = authority.rfind('@') else { return url };
    buffer.clear();
    buffer.extend([&url[..start], &url[start + at + 1..]]);
    buffer
}

fn has_secret(query: &str) -> bool {
    query.split(['&', ';', '?', '#']).filter_map(|pair| pair.split_once('=')).any(|(name, value)| {
        // A URL passed as a value may have a password of its own.
        is_secret_name(name.trim_end_matches("%5D").trim_end_matches(']').as_bytes())
            || value.contains("://") && value.contains('@')
    })
}

pub fn is_secret_name(name: &[u8]) -> bool {
    let start_of = |ending: &str| {
        name.len().checked_sub(ending.len()).filter(|&start| name[start..].eq_ignore_ascii_case(ending.as_bytes()))
    };
    let starts_word =
        |start: usize| start == 0 || !name[start - 1].is_ascii_lowercase() || name[start].is_ascii_uppercase();
    SECRET_ENDINGS.into_iter().any(|ending| start_of(ending).is_some())
        || SECRET_WORDS.into_iter().any(|word| start_of(word).is_some_and(starts_word))
}
