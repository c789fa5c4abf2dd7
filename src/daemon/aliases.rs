//! Reads from Squid the copies that alias rules learn from, and keeps the rules in step with the database.

use std::hash::Hasher;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use siphasher::sip128::SipHasher24;

use super::shared::Shared;
use crate::aliases::{Aliases, Content, Reading, Rule};
use crate::config::Config;
use crate::squid::Control;
use crate::squid::http::Response;
use crate::squid::include::states_lifetime;
use crate::store::Store;

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const LOCK_TIMEOUT: Duration = Duration::from_millis(200);
/// A larger copy counts only if it has one of `DIGESTS`.
const MAX_BODY_BYTES: u64 = 64 << 20;
/// The most that reading may cost Squid, on average.
const BYTES_PER_SECOND: f64 = (32 << 20) as f64;
const DIGESTS: [&str; 5] = ["Repr-Digest", "Content-Digest", "Docker-Content-Digest", "Digest", "X-Checksum-Sha256"];
const DESCRIPTIONS: [&str; 6] =
    ["Content-Type", "Content-Disposition", "Content-Language", "Access-Control-Allow-Origin", "Link", "Vary"];

/// Returns only when the daemon stops.
pub fn keep_rules(shared: &Shared) {
    let mut keeper = Keeper::default();
    while shared.is_running() {
        let config = shared.config();
        if config.aliases || keeper.store.is_some() {
            let fault = keeper.sync(shared, &config).err().map(|error| format!("alias rules are not saved: {error:#}"));
            shared.engine().alias_fault = fault;
        }
        shared.for_aliases.wait(SYNC_INTERVAL);
    }
}

#[derive(Default)]
struct Keeper {
    store: Option<Store>,
    secret: String,
}

impl Keeper {
    fn sync(&mut self, shared: &Shared, config: &Config) -> Result<()> {
        let store = self.store.take().filter(Store::is_in_place);
        let mut store = store.map_or_else(|| Store::open_existing_waiting(&config.db, LOCK_TIMEOUT), Ok)?;
        let secret = Control::read_secret(config.secret_file.as_deref().context("no `secret_file` is set")?)?;
        let mut saved = store.alias_rules()?;
        if secret != self.secret {
            let aliases = Aliases::new(&secret, saved.clone(), store.alias_files()?);
            let _replaced = shared.engine().aliases.replace(aliases);
            self.secret = secret;
        }
        // The administrator's decisions count even while nothing can be written.
        let ours = with_aliases(shared, |aliases| {
            aliases.book.merge(saved.saved());
            (aliases.book.saved().cloned().collect::<Vec<Rule>>(), aliases.take_unsaved_proofs())
        });
        let (ours, files) = ours.unwrap_or_default();
        let has_news = {
            let known: Vec<Rule> = saved.saved().cloned().collect();
            saved.prefer(&ours);
            saved.saved().ne(&known)
        };
        if has_news {
            store.change_alias_rules(|book| {
                book.prefer(&ours);
                Ok(())
            })?;
        }
        if !files.is_empty() {
            store.save_alias_files(&files)?;
        }
        self.store = Some(store);
        Ok(())
    }
}

/// Returns only when the daemon stops. Audits go on while the database is locked, since this does not use it.
pub fn read_copies(shared: &Shared) {
    while shared.is_running() {
        let next = with_aliases(shared, |aliases| Some((aliases.next_reading()?.clone(), aliases.hasher())));
        let (started, mut bytes) = (Instant::now(), 0);
        if let Some((Reading { url, vary_mark, audited_id }, hasher)) = next.clone().flatten() {
            let config = shared.config();
            let mut read = |url: &str| {
                let content = content_of(&config, url, &vary_mark, hasher, &mut bytes);
                content.inspect_err(|error| tracing::debug!("cannot compare a copy: {error:#}")).ok().flatten()
            };
            let content = read(&url);
            let joined = content.and(audited_id).and_then(|id| read(&id));
            with_aliases(shared, |aliases| aliases.finish_reading(content, joined));
        }
        let news = with_aliases(shared, |aliases| std::mem::take(&mut aliases.announcements)).unwrap_or_default();
        for announcement in &news {
            tracing::warn!("{announcement}");
            shared.for_aliases.notify();
        }
        match next.flatten() {
            Some(_) => {
                let due = Duration::from_secs_f64(bytes as f64 / BYTES_PER_SECOND);
                std::thread::sleep(due.saturating_sub(started.elapsed()));
            }
            None => shared.for_copies.wait(SYNC_INTERVAL),
        }
    }
}

fn with_aliases<T>(shared: &Shared, work: impl FnOnce(&mut Aliases) -> T) -> Option<T> {
    shared.engine().aliases.as_mut().map(work)
}

fn content_of(config: &Config, url: &str, mark: &str, hasher: SipHasher24, bytes: &mut u64) -> Result<Option<Content>> {
    let control = Control::new(config.control_port.context("no `control_port`")?, config.secret_file.as_deref())?;
    let Some(copy) = control.cached_copy(url, mark)? else { return Ok(None) };
    let head: Response = copy.head.clone();
    let hash = |names: &[&str]| {
        hasher.hash(format!("{:?}", Vec::from_iter(names.iter().map(|name| head.header(name)))).as_bytes()).h1
    };
    let mut body = Hashing(hasher);
    body.0.write_u64(hash(&["Content-Encoding"]));
    match copy.read_body(MAX_BODY_BYTES, &mut body)? {
        Some(length) => *bytes += length,
        None if head.content_length().is_some() && DIGESTS.iter().any(|name| head.header(name).is_some()) => {
            body.0.write_u64(hash(&[&DIGESTS[..], &["Content-Length"]].concat()));
        }
        None => {
            *bytes += if head.content_length().is_some() { 0 } else { MAX_BODY_BYTES };
            return Ok(None);
        }
    }
    Ok(Some(Content {
        body: body.0.finish(),
        description: hash(&DESCRIPTIONS),
        states_lifetime: states_lifetime(&head),
    }))
}

struct Hashing(SipHasher24);

impl Write for Hashing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
