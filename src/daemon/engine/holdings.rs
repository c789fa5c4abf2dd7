//! What it takes to purge each held object, and to recognise it in `store.log`.

use std::collections::VecDeque;

use crate::features::{KeyMap, ShardKey, Sharded, UrlKey};
use crate::log::Request;

/// Browsers send only a few different `Accept-Encoding` values.
const MAX_VARIANTS: usize = 8;
/// How many of those values are tried on an object whose variants are unknown.
const GUESSES: usize = 3;
/// Victims past this many are left to Squid.
const MAX_VICTIMS: usize = 100_000;
/// Squid takes no longer URL.
const MAX_URL: usize = 8192;

/// A store's number, and a file's in it.
type File = (u16, u32);

impl ShardKey for File {
    fn shard(&self) -> u8 {
        self.1 as u8
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holding {
    /// The URL, and then on a line each the `Accept-Encoding` of its variants, if it has `Vary`.
    text: Box<str>,
    file: Option<File>,
    /// No log line has said whether it has `Vary`, as after a restart or when only its hits were seen.
    may_vary: bool,
}

impl Holding {
    pub fn url(&self) -> &str {
        self.text.split('\n').next().unwrap_or_default()
    }

    /// One value for each purge that it takes.
    pub fn variants(&self) -> impl Iterator<Item = &str> {
        self.text.split('\n').skip(1).chain((!self.text.contains('\n')).then_some(""))
    }
}

pub struct Victim {
    pub url: UrlKey,
    pub holding: Holding,
    pub space: u64,
}

#[derive(Default)]
pub struct Holdings {
    held: Sharded<KeyMap<UrlKey, Holding>>,
    files: Sharded<KeyMap<File, UrlKey>>,
    victims: VecDeque<Victim>,
    /// The latest `Accept-Encoding` values of any variants, each once.
    encodings: VecDeque<Box<str>>,
    /// The space that the queued victims take.
    pub doomed_space: u64,
    pub text_bytes: usize,
}

impl Holdings {
    pub fn add(&mut self, url: UrlKey, text: &str) {
        if text.len() <= MAX_URL && !text.contains('\n') && !self.held.of(url).contains_key(&url) {
            self.text_bytes += text.len();
            self.held.of_mut(url).insert(url, Holding { text: text.into(), file: None, may_vary: true });
        }
    }

    /// Notes the variant that `request` got. Returns whether the object has one that was not known.
    pub fn add_variant(&mut self, url: UrlKey, request: &Request<'_>) -> bool {
        let tells = request.hints.limit.is_some() || !request.hints.vary.is_empty();
        let Some(holding) = tells.then(|| self.held.of_mut(url).get_mut(&url)).flatten() else { return false };
        holding.may_vary = false;
        if request.hints.vary.is_empty() {
            return false;
        }
        let value = request.hints.accept_encoding;
        let known = holding.text.split('\n').skip(1);
        let is_new = known.clone().all(|known| known != value);
        if is_new && known.count() < MAX_VARIANTS && value.len() < 256 && !value.contains('\n') {
            holding.text = format!("{}\n{value}", holding.text).into();
            self.text_bytes += 1 + value.len();
            self.encodings.retain(|known| **known != *value);
            self.encodings.push_front(value.into());
            self.encodings.truncate(GUESSES);
        }
        is_new
    }

    pub fn remove(&mut self, url: UrlKey) -> Option<Holding> {
        let holding = self.held.of_mut(url).remove(&url)?;
        self.text_bytes -= holding.text.len();
        holding.file.map(|file| self.files.of_mut(file).remove(&file));
        Some(holding)
    }

    pub fn note_file(&mut self, url: UrlKey, file: File) {
        if let Some(holding) = self.held.of_mut(url).get_mut(&url) {
            holding.file.replace(file).map(|replaced| self.files.of_mut(replaced).remove(&replaced));
            self.files.of_mut(file).insert(file, url);
        }
    }

    pub fn url_in(&self, file: File) -> Option<UrlKey> {
        self.files.of(file).get(&file).copied()
    }

    pub fn condemn(&mut self, url: UrlKey, space: u64) {
        if let Some(mut holding) = self.remove(url).filter(|_| self.victims.len() < MAX_VICTIMS) {
            if holding.may_vary {
                // Any of these removes an object without `Vary` too.
                let lines: Vec<_> = [&holding.text].into_iter().chain(&self.encodings).map(|line| &**line).collect();
                holding.text = lines.join("\n").into();
            }
            self.doomed_space += space;
            self.victims.push_back(Victim { url, holding, space });
        }
    }

    pub fn victims(&self) -> usize {
        self.victims.len()
    }

    /// Passes over those that were asked for again while they waited.
    pub fn next_victim(&mut self) -> Option<Victim> {
        std::iter::from_fn(|| self.victims.pop_front().inspect(|victim| self.doomed_space -= victim.space))
            .find(|victim| !self.held.of(victim.url).contains_key(&victim.url))
    }
}
