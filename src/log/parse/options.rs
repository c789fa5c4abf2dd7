//! Which formats a file may be in.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};

use super::columns::Columns;
use super::fields::{Fields, Shape};
use super::logformat::Logformat;
use super::native::{FIRST_INKLING_LOGFORMATS, INKLING_LOGFORMAT, INKLING_LOGFORMAT_FULL_URLS, Native};
use super::web;
use super::words::Mismatch;
use crate::log::StoringRules;
use crate::text::printable;

/// Squid's built-in formats go by name or by definition, and have parsers that allow for more.
const NATIVE: [&str; 6] = [
    "squid",
    "native",
    "inkling",
    "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt",
    INKLING_LOGFORMAT,
    INKLING_LOGFORMAT_FULL_URLS,
];
const WEB: [&str; 4] = [
    "common",
    "combined",
    r#"%>a %[ui %[un [%tl] "%rm %ru HTTP/%rv" %>Hs %<st %Ss:%Sh"#,
    r#"%>a %[ui %[un [%tl] "%rm %ru HTTP/%rv" %>Hs %<st "%{Referer}>h" "%{User-Agent}>h" %Ss:%Sh"#,
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Layout {
    Native,
    /// Native with Inkling's tail, which nothing else can be taken for.
    Inkling,
    Web,
    Custom(Arc<Logformat>),
    Detected(Arc<Columns>),
}

/// What a file's lines have shown so far.
#[derive(Clone, Copy, Default)]
pub struct Habits {
    pub native: Native,
    pub has_requests: bool,
}

impl Layout {
    fn new(format: &str) -> Result<Self> {
        if NATIVE.contains(&format) || FIRST_INKLING_LOGFORMATS.contains(&format) {
            return Ok(Self::Native);
        } else if WEB.contains(&format) {
            return Ok(Self::Web);
        } else if !format.contains('%') {
            bail!("`{}` is not `squid`, `common`, `combined` or a string of % codes", printable(format));
        }
        let logformat = Logformat::compile(format)?;
        if let Some(width) = logformat.url_width() {
            tracing::warn!(
                "the logformat cuts URLs at {width} characters, so longer ones that begin alike count as one"
            );
        }
        Ok(Self::Custom(Arc::new(logformat)))
    }

    #[inline]
    pub fn parse<'a>(
        &'a self,
        line: &'a str,
        habits: &mut Habits,
        fields: &mut Fields<'a>,
    ) -> Result<Shape, Mismatch<'a>> {
        let shape = match self {
            Self::Native | Self::Inkling => habits.native.parse(line, fields)?,
            Self::Web => web::parse(line, fields)?,
            Self::Detected(columns) => return columns.parse(line, fields).map(|()| Shape::Usual),
            Self::Custom(format) => return format.parse(line, habits.has_requests, fields),
        };
        if matches!(self, Self::Inkling) && fields.headers.is_none() {
            return Err(Mismatch { rest: line, expected: "" });
        }
        fields.check().map(|()| shape)
    }
}

/// A format that the administrator named.
#[derive(Clone, Debug)]
struct Candidate {
    name: String,
    /// The file name of the log that Squid writes in it.
    log: Option<OsString>,
    layout: Result<Layout, String>,
}

/// The default detects the usual formats.
#[derive(Clone, Debug, Default)]
pub struct Options {
    candidates: Vec<Candidate>,
    is_exclusive: bool,
    pub(super) rules: Arc<StoringRules>,
    /// Where to look for an `olddir`.
    pub logrotate_conf: Option<PathBuf>,
}

/// The formats to try on one file, the likeliest first.
#[derive(Clone)]
pub struct Choices {
    pub layouts: Vec<Layout>,
    /// The names of the first few, if nothing but their content tells them apart.
    pub rivals: Vec<String>,
    /// Why formats that were named cannot be used.
    pub unusable: Vec<String>,
    pub is_exclusive: bool,
    /// Two `access_log` lines write to this file.
    pub is_named_twice: bool,
}

impl Options {
    /// Reads this format alone, and Inkling's own. It is a string of `%` codes, a whole
    /// `logformat` line, or the name of a built-in format.
    pub fn with_logformat(format: &str) -> Result<Self> {
        let format = format.trim();
        let definition = format.strip_prefix("logformat ").and_then(|rest| rest.trim_start().split_once([' ', '\t']));
        let codes = definition.map_or(format, |(_name, codes)| codes.trim());
        // Squid writes `\t` as it stands, unless the format was in quotes.
        let with_tabs = codes.contains("\\t").then(|| codes.replace("\\t", "\t"));
        let candidate = |codes| Ok(Candidate { name: String::new(), log: None, layout: Ok(Layout::new(codes)?) });
        let candidates = with_tabs.as_deref().into_iter().chain([codes]).map(candidate).collect::<Result<_>>()?;
        Ok(Self { candidates, is_exclusive: true, ..Self::default() })
    }

    /// Reads headers as a Squid with these rules does.
    pub fn under(self, rules: StoringRules) -> Self {
        Self { rules: Arc::new(rules), ..self }
    }

    /// Tries a format of `squid.conf` before the usual ones, above all on files named after `log`.
    pub fn add_candidate(&mut self, name: &str, format: &str, log: Option<&Path>) {
        let name = printable(name).into_owned();
        let layout = Layout::new(format).map_err(|error| format!("Format `{name}` cannot be used: {error}."));
        self.candidates.push(Candidate { name, log: log.and_then(Path::file_name).map(OsString::from), layout });
    }

    pub(super) fn choices(&self, path: &Path) -> Choices {
        let file_name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let likeness = |candidate: &Candidate| {
            candidate.log.as_ref().filter(|log| file_name.starts_with(log.as_encoded_bytes())).map(|log| log.len())
        };
        let best = self.candidates.iter().map(likeness).max().flatten();
        let (likely, others): (Vec<_>, Vec<_>) =
            self.candidates.iter().partition(|candidate| likeness(candidate) == best);
        let usable = |candidate: &&Candidate| candidate.layout.clone().ok();
        let fallbacks = if self.is_exclusive { vec![Layout::Inkling] } else { vec![Layout::Native, Layout::Web] };
        Choices {
            layouts: likely.iter().chain(&others).filter_map(usable).chain(fallbacks).collect(),
            rivals: likely
                .iter()
                .filter(|candidate| candidate.layout.is_ok())
                .map(|rival| rival.name.clone())
                .collect(),
            unusable: likely.iter().filter_map(|candidate| candidate.layout.clone().err()).collect(),
            is_exclusive: self.is_exclusive,
            is_named_twice: best.is_some() && likely.len() > 1,
        }
    }
}
