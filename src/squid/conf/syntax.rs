//! Turns the text of `squid.conf` and its includes into the directives that one process obeys.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};

use crate::text::{decode_file, printable};

/// Squid's own limit.
const MAX_DEPTH: usize = 16;
const MAX_FILE_BYTES: u64 = 256 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Directive {
    pub name: String,
    /// The rest of the line, as written.
    pub value: String,
    /// The same before its macros were expanded.
    pub written: String,
    pub file: PathBuf,
    pub line: usize,
}

impl Directive {
    /// The value's words, without their quotes and without a trailing comment.
    pub fn words(&self) -> Vec<String> {
        let (mut words, mut characters) = (Vec::new(), self.value.chars().peekable());
        loop {
            while characters.next_if(char::is_ascii_whitespace).is_some() {}
            if characters.peek().is_none_or(|first| *first == '#') {
                return words;
            }
            let (mut word, mut quoted) = (String::new(), false);
            while let Some(character) = characters.next_if(|next| quoted || !next.is_ascii_whitespace()) {
                match character {
                    '"' => quoted = !quoted,
                    '\\' if quoted => word.extend(characters.next()),
                    _ => word.push(character),
                }
            }
            words.push(word);
        }
    }

    /// `file:line`, for messages.
    pub fn place(&self) -> String {
        format!("{}:{}", self.file.display(), self.line)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Includes {
    Follow,
    /// One that cannot be read is warned of.
    FollowIfThere,
    Ignore,
}

pub struct Reader<'a> {
    pub service_name: &'a str,
    /// What `${process_number}` stands for.
    pub process: u32,
    pub includes: Includes,
}

impl Reader<'_> {
    pub fn directives(&self, bytes: &[u8], file: &Path, depth: usize) -> Result<Vec<Directive>> {
        let (mut directives, mut conditions) = (Vec::new(), Vec::new());
        for (line, text) in logical_lines(bytes) {
            let written =
                text.split_once(|c: char| c.is_ascii_whitespace()).map_or("", |(_, value)| value.trim_ascii()).into();
            let text = self.expand_macros(text);
            let (name, value) = text.split_once(|c: char| c.is_ascii_whitespace()).unwrap_or((&text, ""));
            let directive =
                Directive { name: name.into(), value: value.trim_ascii().into(), written, file: file.into(), line };
            let place = || directive.place();
            match name {
                "if" => conditions.push(evaluate(&directive).with_context(place)?),
                "else" => *conditions.last_mut().context("`else` without `if`").with_context(place)? ^= true,
                "endif" => _ = conditions.pop().context("`endif` without `if`").with_context(place)?,
                // Squid too looks at the innermost condition alone.
                _ if conditions.last() == Some(&false) => {}
                "include" if self.includes != Includes::Ignore => {
                    ensure!(depth < MAX_DEPTH, "{}: includes nest too deeply; does a file include itself?", place());
                    for path in directive.words().iter().flat_map(|pattern| matching_files(pattern, file)) {
                        match read_file(&path).with_context(place) {
                            Err(error) if self.includes == Includes::FollowIfThere => warn_once(&error),
                            bytes => directives.extend(self.directives(&bytes?, &path, depth + 1)?),
                        }
                    }
                }
                _ => directives.push(directive),
            }
        }
        ensure!(conditions.is_empty(), "{}: `if` without `endif`", file.display());
        Ok(directives)
    }

    fn expand_macros(&self, text: String) -> String {
        if !text.contains("${") {
            return text;
        }
        text.replace("${service_name}", self.service_name)
            .replace("${process_name}", &format!("squid-{}", self.process))
            .replace("${process_number}", &self.process.to_string())
    }
}

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!((bytes.len() as u64) < MAX_FILE_BYTES, "{} is too large to be a Squid configuration", path.display());
    Ok(bytes)
}

/// Lines without comments, continuations joined, each with the number of its first line.
fn logical_lines(bytes: &[u8]) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    let mut continued = false;
    for (index, line) in decode_file(bytes).lines().enumerate() {
        let line = line.trim_ascii_start();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let text = line.strip_suffix('\\').unwrap_or(line);
        match lines.last_mut() {
            Some((_, start)) if continued => start.push_str(text),
            _ => lines.push((index + 1, text.into())),
        }
        continued = line.ends_with('\\');
    }
    lines
}

/// A command may read `squid.conf` several times, and once for each worker.
fn warn_once(error: &anyhow::Error) {
    static WARNED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let text = printable(&format!("{error:#}")).into_owned();
    if WARNED.lock().is_ok_and(|mut warned| warned.insert(text.clone())) {
        tracing::warn!("{text}; going on without what it says");
    }
}

fn evaluate(line: &Directive) -> Result<bool> {
    let condition = line.value.as_str();
    let numbers = condition.split_once('=').map(|(a, b)| (a.trim().parse::<i64>(), b.trim().parse::<i64>()));
    match (condition, numbers) {
        ("true", _) => Ok(true),
        ("false", _) => Ok(false),
        (_, Some((Ok(left), Ok(right)))) => Ok(left == right),
        _ if line.written.contains("${service_name}") => {
            bail!("`{}` needs the name that Squid gets by -n; give it by --service-name", printable(&line.written))
        }
        _ => bail!("`{}` is not `true`, `false` or a comparison of two numbers", printable(condition)),
    }
}

/// Squid takes a relative path from where it was started, which is most likely beside the including file.
fn matching_files(pattern: &str, including: &Path) -> Vec<PathBuf> {
    let folder = including.parent().unwrap_or(Path::new(""));
    if !pattern.contains(['*', '?', '[']) {
        let beside = folder.join(pattern);
        return vec![if beside.exists() { beside } else { pattern.into() }];
    }
    let pattern = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let paths = glob::glob_with(&pattern.to_string_lossy(), options).into_iter().flatten();
    paths.map(|path| path.unwrap_or_else(|unreadable| unreadable.path().into())).filter(|path| !path.is_dir()).collect()
}
