//! The Store-ID helper. It waits for nothing: the daemon has decided already, when the ACL helper asked it,
//! and Squid passes that on as a note. Without a sound note the answer is "no mapping".

use std::io::{self, Read, Write};

use xxhash_rust::xxh3::xxh3_128;

use super::line::{Lines, split_channel};
use super::{READ_BYTES, write_whole_lines};
use crate::aliases::ID_DOMAIN;
use crate::log::{as_squid_keys_it, decode_url, split_url};
use crate::squid::wire::escape;

const SEAL_DIGITS: usize = 32;

/// The note that gives `url` this ID. It is void for any other URL, as after an ICAP service has changed it.
pub fn sealed(url: &str, id: &str) -> String {
    format!("{:0SEAL_DIGITS$x}{id}", xxh3_128(url.as_bytes()))
}

/// Answers standard input on standard output until the input ends.
pub fn serve_store_ids() -> io::Result<()> {
    let (mut lines, mut buffer, mut replies) = (Lines::default(), vec![0; READ_BYTES], Vec::new());
    loop {
        match io::stdin().read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(length) => lines.feed(&buffer[..length], |line| reply(line, &mut replies)),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        write_whole_lines(&replies)?;
        replies.clear();
    }
}

/// To `[channel] URL note`.
fn reply(line: &[u8], out: &mut Vec<u8>) {
    let (channel, words) = split_channel(line);
    let id = match words.collect::<Vec<&[u8]>>()[..] {
        [url, note] => str::from_utf8(url).ok().and_then(|url| unsealed(url, &decode_url(note))),
        _ => None,
    };
    out.extend_from_slice(channel);
    out.extend_from_slice(if channel.is_empty() { b"" } else { b" " });
    // Writing to memory cannot fail.
    let _ = match id {
        Some(id) => writeln!(out, "OK store-id={id}"),
        None => writeln!(out, "ERR"),
    };
}

/// The ID, escaped.
fn unsealed(url: &str, note: &str) -> Option<String> {
    let id = note.get(SEAL_DIGITS..)?;
    let is_sound = split_url(id).0.ends_with(ID_DOMAIN) && note == sealed(&as_squid_keys_it(url), id);
    Some(escape(id).to_string()).filter(|id| is_sound && id.len() < super::MAX_WRITE / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_note_for_this_very_url_gives_an_id() {
        let note = escape(&sealed("http://a.example/x?_=1", "http://v.inkling.invalid/%2b")).to_string();
        let foreign = sealed("http://a.example/x?_=1", "http://b.example/");
        for (line, expected) in [
            (format!("7 http://A.example:80/x?_=1 {note}"), "7 OK store-id=http://v.inkling.invalid/%252b\n"),
            (format!("7 http://a.example/y?_=1 {note}"), "7 ERR\n"),
            (format!("7 http://a.example/x?_=1 {note} -"), "7 ERR\n"),
            (format!("7 http://a.example/x?_=1 {foreign}"), "7 ERR\n"),
            ("http://a.example/x?_=1 -".into(), "ERR\n"),
            (String::new(), "ERR\n"),
        ] {
            let mut out = Vec::new();
            reply(line.as_bytes(), &mut out);
            assert_eq!(String::from_utf8(out).unwrap(), expected, "{line}");
        }
    }
}
