//! Reads and checks the configuration file.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use toml::{Spanned, Value};

use super::Config;
use crate::log::Options;
use crate::text::{closest, decode_file, printable};

/// Room for hundreds of thousands of rules.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// What is wrong, and the byte of the file at which it is.
type Problem = (String, Option<usize>);

impl Config {
    /// Reads `path`. Without one, reads the installed file if there is one, or gives the defaults.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let installed = Path::new(super::DEFAULT_PATH);
        let Some(path) = path.or(installed.exists().then_some(installed)) else {
            return Ok(Self::default());
        };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "{} is over 16 MB, and no configuration is", path.display());
        let text = decode_file(&bytes).replace("\r\n", "\n").replace('\r', "\n");
        let parsed = Self::parse(&text).map(|config| Self { file: Some(path.into()), ..config });
        parsed.map_err(|(problem, at)| match at.map(|at| line_at(&text, at)) {
            Some((number, line)) => {
                let shown: String = line.trim().chars().take(120).collect();
                anyhow!("{}, line {number}: {}\n  {}", path.display(), printable(&problem), printable(&shown))
            }
            None => anyhow!("{}: {}", path.display(), printable(&problem)),
        })
    }

    fn parse(text: &str) -> Result<Self, Problem> {
        let start = |error: &toml::de::Error| error.span().map(|span| span.start);
        let entries: HashMap<String, Spanned<Value>> = toml::from_str(text).map_err(|error| {
            let line = start(&error).map_or("", |at| line_at(text, at).1);
            (format!("{}{}", error.message().trim_end(), syntax_fix(line)), start(&error))
        })?;
        let config: Self = toml::from_str(text).map_err(|error| {
            let line = start(&error).map_or("", |at| line_at(text, at).1);
            (reword(error.message(), line), start(&error))
        })?;
        match config.bad_value() {
            Some((key, problem)) => {
                Err((format!("`{key}` {problem}"), entries.get(key).map(|value| value.span().start)))
            }
            None => Ok(config),
        }
    }

    /// The first key whose value is of the right type, but cannot work.
    fn bad_value(&self) -> Option<(&'static str, String)> {
        let has_name = |path: &Path| path.file_name().is_some();
        let rules = [
            ("db", has_name(&self.db), "must name a file"),
            ("log", self.log.iter().all(|log| has_name(log)), "must name files"),
            ("socket", has_name(&self.socket), "must name a file"),
            ("helper_deadline_ms", (1..=10_000).contains(&self.helper_deadline_ms), "must be from 1 to 10000"),
            ("write_cost", self.write_cost.is_none_or(|cost| (0.0..=1.0).contains(&cost)), "must be from 0 to 1"),
            ("purge_rate", self.purge_rate > 0, "must be 1 or more; to purge nothing, set mode = \"admit\""),
            ("retention_days", self.retention_days > 0, "must be 1 or more"),
            ("max_db_size", self.max_db_size >= 64 << 10, "is too small; a bare number is bytes, so write \"20GB\""),
            ("max_memory", self.max_memory >= 1 << 20, "is too small; a bare number is bytes, so write \"512MB\""),
            (
                "max_tracked_urls",
                (1..u32::MAX as usize).contains(&self.max_tracked_urls),
                "must be from 1 to 4 billion",
            ),
            ("max_clients", (1..=1_000_000).contains(&self.max_clients), "must be from 1 to 1000000"),
        ];
        let broken = rules.into_iter().find(|(_, holds, _)| !holds).map(|(key, _, problem)| (key, problem.into()));
        broken.or_else(|| self.bad_fleet_value()).or_else(|| {
            let error =
                Options::with_logformat(self.logformat.as_ref().filter(|format| format.contains('%'))?).err()?;
            Some(("logformat", format!("cannot be used: {error}")))
        })
    }
}

/// The number and text of the line that holds byte `at`.
fn line_at(text: &str, at: usize) -> (usize, &str) {
    let index = text.bytes().take(at).filter(|&byte| byte == b'\n').count();
    (index + 1, text.split('\n').nth(index).unwrap_or_default())
}

fn syntax_fix(line: &str) -> &'static str {
    match line.split_once('=').map(|(_, value)| value.trim()) {
        _ if line.contains(['“', '”', '‘', '’']) => "; use plain quotes, not curly ones",
        _ if line.contains('\u{a0}') => "; replace the no-break space by a plain one",
        Some(value) if value.starts_with('"') && (value.contains('\\') || value.matches('"').count() > 2) => {
            "; put text that has \\ or \" in single quotes"
        }
        Some(value) if !value.starts_with(['"', '\'', '[']) => "; put text and sizes in quotes, as in key = \"value\"",
        Some(_) => "",
        None => "; write each setting as key = \"value\", and begin a comment with #",
    }
}

/// Turns serde's ``unknown field `x`, expected one of `a`, `b` `` into a suggestion.
fn reword(message: &str, line: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let typed = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    let has_word = |name: &&str| name.split('_').any(|word| word.eq_ignore_ascii_case(typed));
    let suggestion = closest(typed, known.iter().copied()).or_else(|| known.iter().copied().find(has_word));
    match (message.split(" `").next(), suggestion) {
        _ if line.trim_start().starts_with('[') => "the file has no sections; remove this line".into(),
        (Some("unknown field"), Some(name)) => format!("unknown key `{typed}`; did you mean `{name}`?"),
        (Some("unknown field"), None) => format!("unknown key `{typed}`; the keys are {}", known.join(", ")),
        (Some("unknown variant"), Some(name)) => format!("unknown value `{typed}`; did you mean `{name}`?"),
        (Some("unknown variant"), None) => format!("unknown value `{typed}`; write one of {}", known.join(", ")),
        _ => ["u32", "u64", "usize"].iter().fold(message.trim_end().replace("f32", "a number"), |text, name| {
            text.replace(name, "a whole number without quotes, 0 or more")
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(bytes: impl AsRef<[u8]>) -> Result<Config> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, bytes)?;
        Config::load(Some(file.path()))
    }

    #[test]
    fn the_way_the_file_is_saved_changes_nothing() {
        let text = "# Réglages\ndb = \"/srv/café.db\"\n\nmode = \"steer\"\n";
        let expected = Config { db: "/srv/café.db".into(), mode: crate::config::Mode::Steer, ..Config::default() };
        for bytes in [
            text.into(),
            format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(|c| c as u8).collect::<Vec<u8>>(),
        ] {
            assert_eq!(Config { file: None, ..load(bytes).unwrap() }, expected);
        }
    }

    #[test]
    fn errors_name_the_line_and_the_fix() {
        for (line, fix) in [
            ("objectve = \"hits\"", "did you mean `objective`?"),
            ("deadline = 5", "did you mean `helper_deadline_ms`?"),
            ("zzz = 1", "the keys are db, log"),
            ("mode = \"stear\"", "did you mean `steer`?"),
            ("capacity = 46MB", "in quotes"),
            ("mode: steer", "key = \"value\""),
            ("mode = “steer”", "plain quotes"),
            ("[inkling]", "no sections"),
            ("purge_rate = -1", "a whole number"),
            ("max_memory = 512", "512MB"),
            ("write_cost = nan", "from 0 to 1"),
            ("logformat = \"%ts %rm %ru %>Hs\"", "%<st"),
        ] {
            let message = load(format!("# A comment\n{line}\n")).unwrap_err().to_string();
            assert!(message.contains("line 2") && message.contains(fix) && message.contains(line), "{message}");
        }
    }
}
