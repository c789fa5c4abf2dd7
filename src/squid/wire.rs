//! What is said on the daemon's Unix socket.
//!
//! Questions are lines. They may be pipelined, and each gets one line back, in order.
//!
//! | Question | Answer |
//! |---|---|
//! | `?URL`, escaped as by `%#>ru` | The name of a [`Limit`] |
//! | `!ask URL`, then `range`, `rewritten`, `joinable` and `id=ID` where they apply | The same, then any [`QueryId`] and [`Alias`] |
//! | `!status` | JSON |
//! | `!explain URL`, escaped likewise | JSON |

use std::borrow::Cow;
use std::fmt;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};
use percent_encoding::{AsciiSet, CONTROLS, PercentEncode, percent_decode_str, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::log::QueryId;
pub use crate::log::decode_url;
use crate::policy::Limit;

/// The longest question. Squid takes URLs of up to 8 KB, which escaping can triple.
pub const MAX_LINE: usize = 32 << 10;

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'"').add(b'\\');
/// With its names and a channel, it must fit into one write of the helper.
const MAX_ANSWER: usize = 3900;
const TIMEOUT: Duration = Duration::from_secs(10);

/// A question as the daemon reads it. URLs are whole, with any secret that they hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Question<'a> {
    Limit(Cow<'a, str>, Manner),
    /// The same for a URL to which Squid's own helper has given the store ID that comes second.
    LimitOfId(Cow<'a, str>, Cow<'a, str>, Manner),
    Status,
    Explain(Cow<'a, str>),
}

/// What is known of a request besides its URL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Manner {
    /// Squid logs a [`QueryId`] if the answer has one. Only then are the others known.
    pub takes_id: bool,
    pub is_range: bool,
    /// The URL is as a rewriter spelt it, which may not be as Squid does.
    pub is_rewritten: bool,
    /// Squid takes a store ID from the answer, and the request has neither a cookie nor `Authorization`.
    pub is_joinable: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub limit: Limit,
    pub id: Option<QueryId>,
    pub alias: Option<Alias>,
}

/// The store ID of a request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alias {
    /// What the log is to call the object.
    pub name: String,
    /// The note for Inkling's Store-ID helper, if the ID is yet to be given.
    pub order: Option<String>,
    pub origin_judges: bool,
}

impl Answer {
    pub const AS_USUAL: Self = Self { limit: Limit::Any, id: None, alias: None };

    pub fn parse(line: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(line.trim_ascii_end()).ok().filter(|text| text.len() <= MAX_ANSWER)?.split(' ');
        let mut answer = Self { limit: Limit::parse(words.next()?)?, ..Self::AS_USUAL };
        let text = |escaped: &str| Some(percent_decode_str(escaped).decode_utf8().ok()?.into_owned());
        for word in words {
            match word.split_once('=') {
                None => answer.id = Some(QueryId::parse(word)?),
                Some(("name", name)) => answer.alias = Some(Alias { name: text(name)?, ..Alias::default() }),
                Some((verb @ ("join" | "judge"), order)) => {
                    let alias = answer.alias.as_mut()?;
                    (alias.order, alias.origin_judges) = (Some(text(order)?), verb == "judge");
                }
                Some(_) => return None,
            }
        }
        // What is escaped anew must not grow.
        answer.alias.as_ref().is_none_or(|_| answer.to_string().len() <= MAX_ANSWER).then_some(answer)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        // Writing to memory cannot fail.
        let _ = writeln!(out, "{self}");
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.limit)?;
        self.id.iter().try_for_each(|id| write!(f, " {id}"))?;
        let Some(Alias { name, order, origin_judges }) = &self.alias else { return Ok(()) };
        write!(f, " name={}", escape(name))?;
        order
            .iter()
            .try_for_each(|order| write!(f, " {}={}", if *origin_judges { "judge" } else { "join" }, escape(order)))
    }
}

/// As one word, which Squid and [`decode_url`] both read back.
pub fn escape(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, ESCAPED)
}

impl<'a> Question<'a> {
    /// Reads one line, with or without its ending.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let line = line.trim_ascii_end();
        if let Some(rest) = line.strip_prefix(b"!ask ") {
            let mut words = rest.split(|&byte| byte == b' ');
            let url = decode_url(words.next()?);
            let [is_range, is_rewritten, is_joinable] =
                ["range", "rewritten", "joinable"].map(|flag| words.clone().any(|word| word == flag.as_bytes()));
            let manner = Manner { takes_id: true, is_range, is_rewritten, is_joinable };
            return Some(match words.find_map(|word| word.strip_prefix(b"id=")) {
                Some(store_id) => Self::LimitOfId(url, decode_url(store_id), manner),
                None => Self::Limit(url, manner),
            });
        }
        match line {
            [b'?', url @ ..] => Some(Self::Limit(decode_url(url), Manner::default())),
            b"!status" => Some(Self::Status),
            line => line.strip_prefix(b"!explain ").map(|url| Self::Explain(decode_url(url))),
        }
    }
}

/// Appends the question of how large a reply to `escaped_url` may be.
pub fn write_question(out: &mut Vec<u8>, escaped_url: &[u8], escaped_id: Option<&[u8]>, manner: Manner) {
    out.extend_from_slice(if manner.takes_id { b"!ask " } else { b"?" });
    out.extend_from_slice(escaped_url);
    out.extend_from_slice(if manner.is_range { b" range" } else { b"" });
    out.extend_from_slice(if manner.is_joinable { b" joinable" } else { b"" });
    escaped_id.into_iter().for_each(|id| out.extend(b" id=".iter().chain(id)));
    out.extend_from_slice(if manner.is_rewritten { b" rewritten\n" } else { b"\n" });
}

/// Appends the answer to [`Question::Status`] or [`Question::Explain`].
pub fn write_json(out: &mut Vec<u8>, answer: &impl Serialize) {
    out.extend(serde_json::to_vec(answer).unwrap_or_else(|_| b"null".to_vec()));
    out.push(b'\n');
}

/// Connects without waiting, as a plain connect would once a frozen daemon's backlog is full.
pub fn connect(path: &Path) -> io::Result<UnixStream> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let socket = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
    socket::connect(socket.as_raw_fd(), &UnixAddr::new(path)?)?;
    Ok(socket.into())
}

/// `None` if the call is to be made again later.
pub fn unless_busy(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => Ok(None),
        result => result.map(Some),
    }
}

/// Asks the daemon one question at a time.
pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(socket: &Path) -> Result<Self> {
        let stream = connect(socket).map_err(|error| {
            let fix = match error.kind() {
                ErrorKind::PermissionDenied => "run this as root or as Squid's user",
                _ => "start it (`systemctl start inkling`, or `inkling run`)",
            };
            anyhow!("cannot reach the daemon at {}: {error}; {fix}", socket.display())
        })?;
        stream.set_nonblocking(false)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn limit(&mut self, url: &str) -> Result<Limit> {
        Ok(self.answer(url, Manner::default())?.limit)
    }

    pub fn answer(&mut self, url: &str, manner: Manner) -> Result<Answer> {
        let mut question = Vec::new();
        write_question(&mut question, escape(url).to_string().as_bytes(), None, manner);
        let answer = self.ask(String::from_utf8_lossy(&question).trim_end())?;
        Answer::parse(answer.as_bytes()).context("the daemon's answer is not a size limit")
    }

    pub fn status<T: DeserializeOwned>(&mut self) -> Result<T> {
        self.ask_json("!status")
    }

    pub fn explain<T: DeserializeOwned>(&mut self, url: &str) -> Result<T> {
        self.ask_json(&format!("!explain {}", escape(url)))
    }

    fn ask_json<T: DeserializeOwned>(&mut self, question: &str) -> Result<T> {
        serde_json::from_str(&self.ask(question)?)
            .context("cannot read the daemon's answer; restart it if Inkling was upgraded")
    }

    fn ask(&mut self, question: &str) -> Result<String> {
        ensure!(question.len() < MAX_LINE, "the URL is longer than any that Squid accepts");
        let mut answer = String::new();
        let sent = self.0.get_mut().write_all(format!("{question}\n").as_bytes());
        sent.and_then(|()| self.0.read_line(&mut answer)).context("the daemon does not answer; is it frozen?")?;
        ensure!(answer.ends_with('\n'), "the daemon hung up without answering");
        Ok(answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_decoded_once() {
        for (escaped, url) in [
            ("http://h/q%2520x/%7E%C3%A9?a=b%2526c", "http://h/q%20x/~é?a=b%26c"),
            ("http://h/caf%E9", "http://h/café"),
            ("ftp://ann:p%40ss@h/a@b", "ftp://ann:p@ss@h/a@b"),
            ("http://h?mail=a@b", "http://h?mail=a@b"),
            ("/go/http://a@b/", "/go/http://a@b/"),
        ] {
            assert_eq!(decode_url(escaped.as_bytes()), url);
        }
    }

    #[test]
    fn questions_read_back() {
        for manner in
            [Manner::default(), Manner { takes_id: true, is_range: true, is_rewritten: true, is_joinable: true }]
        {
            let mut line = Vec::new();
            write_question(&mut line, b"http://h/%7E", None, manner);
            assert_eq!(Question::parse(&line), Some(Question::Limit("http://h/~".into(), manner)));
        }
        assert_eq!(Question::parse(b"!status\r\n"), Some(Question::Status));
        assert_eq!(Question::parse(b"!explain http://h/a%20b"), Some(Question::Explain("http://h/a b".into())));
        assert_eq!(Question::parse(b"status"), None);
    }
}
