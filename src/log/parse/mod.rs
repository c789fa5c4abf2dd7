//! One line of bytes to requests, in whichever format it is.

mod escape;
mod fields;
mod headers;
mod native;
mod time;
mod url;
mod words;

use std::path::Path;

use anyhow::Result;

use self::fields::{Fields, Scratch};
pub use self::native::{INKLING_LOGFORMAT, INKLING_LOGFORMAT_FULL_URLS};
pub use self::url::without_credentials;
use super::Request;
use crate::text::{decode_into, printable};

/// Which formats to expect. The default detects the usual ones.
#[derive(Clone, Debug, Default)]
pub struct Options {}

pub struct Parser {
    scratch: Scratch,
    text: String,
    native: native::Native,
}

impl Parser {
    pub fn new(_options: &Options, _path: &Path) -> Self {
        Self { scratch: Scratch::default(), text: String::new(), native: native::Native::default() }
    }

    pub fn parse(&mut self, line: &[u8], deliver: &mut impl FnMut(&Request) -> Result<()>) -> Result<bool> {
        let line = decode_into(line, &mut self.text);
        let mut fields = Fields::default();
        if self.native.parse(line, &mut fields).is_err() {
            return Ok(false);
        }
        deliver(&fields.request(&mut self.scratch))?;
        Ok(true)
    }

    pub fn check_unambiguous(&self, _line: &[u8], _number: u64) -> Result<()> {
        Ok(())
    }

    pub fn diagnose(&self, _line: &[u8]) -> String {
        "it does not have the fields of Squid's native format".into()
    }

    pub fn expected(&self) -> &'static str {
        "a Squid access log"
    }

    pub fn fix(&self) -> &'static str {
        "Give an access log in Squid's native format."
    }
}

pub fn is_header(line: &[u8], _is_first: bool) -> bool {
    line.trim_ascii().first().is_none_or(|&byte| byte == b'#')
}

pub fn excerpt(line: &[u8]) -> String {
    printable(&String::from_utf8_lossy(&line[..line.len().min(200)])).into_owned()
}
