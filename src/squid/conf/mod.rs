//! What an administrator's `squid.conf` says about logs, stores, users and ports.

mod logs;
mod syntax;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
pub use logs::{DEFAULT_ACCESS_LOG, is_on_disk};
pub use syntax::Directive;
use syntax::{Includes, Reader};

use super::{Storage, Store, StoreType};
use crate::text::parse_size;

const MAX_WORKERS: u32 = 128;

#[derive(Clone, Debug, Default)]
pub struct SquidConf {
    /// In the order that Squid reads them. Those that differ between workers are there for each.
    pub directives: Vec<Directive>,
}

impl SquidConf {
    /// Reads a file and all that it includes.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_as(&syntax::read_file(path)?, path)
    }

    /// Reads `bytes` as if they were the file at `path`.
    pub fn read_as(bytes: &[u8], path: &Path) -> Result<Self> {
        Self::for_all_workers(bytes, path, Includes::Follow)
    }

    /// Reads text alone, and opens no file.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Self::for_all_workers(bytes, Path::new("squid.conf"), Includes::Ignore)
    }

    fn for_all_workers(bytes: &[u8], path: &Path, includes: Includes) -> Result<Self> {
        let read = |process| Reader { process, includes }.directives(bytes, path, 0);
        let mut conf = Self { directives: read(1)? };
        for process in 2..=conf.workers() {
            let known: HashSet<_> = conf.directives.iter().collect();
            let own: Vec<_> = read(process)?.into_iter().filter(|directive| !known.contains(directive)).collect();
            conf.directives.extend(own);
        }
        Ok(conf)
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl DoubleEndedIterator<Item = &'a Directive> {
        self.directives.iter().filter(move |directive| directive.name == name)
    }

    /// The first word of a directive, of which the last counts.
    pub fn setting(&self, name: &str) -> Option<String> {
        self.all(name).next_back()?.words().into_iter().next()
    }

    fn size(&self, name: &str) -> Option<u64> {
        let words = self.all(name).next_back()?.words();
        parse_size(&words.concat()).ok().or((words.first()? == "0").then_some(0))
    }

    pub fn workers(&self) -> u32 {
        self.setting("workers").and_then(|count| count.parse().ok()).unwrap_or(1).clamp(1, MAX_WORKERS)
    }

    pub fn cache_mem(&self) -> u64 {
        self.size("cache_mem").unwrap_or(256 << 20)
    }

    /// The stores as configured, all empty. Squid's defaults stand in for what is not set.
    pub fn storage(&self) -> Storage {
        let mut paths = HashSet::new();
        let mut stores: Vec<_> =
            self.all("cache_dir").filter_map(cache_dir).filter(|store| paths.insert(store.path.clone())).collect();
        let mut max_object_bytes = self.size("maximum_object_size").unwrap_or(4 << 20);
        let own_limits = self.all("cache_dir").map(|line| option(line, "max-size=").unwrap_or(max_object_bytes));
        max_object_bytes = own_limits.max().unwrap_or(max_object_bytes);
        if stores.is_empty() {
            let unshared = self.setting("memory_cache_shared").is_some_and(|shared| shared == "off");
            let copies = if unshared { self.workers() } else { 1 };
            stores.push(Store::new(StoreType::Memory, "", self.cache_mem().saturating_mul(copies.into())));
            max_object_bytes = max_object_bytes.min(self.size("maximum_object_size_in_memory").unwrap_or(512 << 10));
        }
        let percent = self.setting("cache_swap_low").and_then(|low| low.trim_end_matches('%').parse().ok());
        let low_watermark = Some(f64::from(percent.unwrap_or(90u8).min(100)) / 100.0);
        Storage { stores, workers: self.workers(), low_watermark, max_object_bytes: Some(max_object_bytes) }
    }

    /// How the first store evicts: `lru`, `gdsf` or `lfuda`.
    pub fn replacement_policy(&self) -> &'static str {
        let line = match self.directives.iter().position(|line| line.name == "cache_dir") {
            // A `cache_dir` takes the policy that stands when Squid reads it.
            Some(store) => self.directives[..store].iter().rfind(|line| line.name == "cache_replacement_policy"),
            None => self.all("memory_replacement_policy").next_back(),
        };
        let words = line.map(Directive::words).unwrap_or_default();
        let is_named = |name: &&str| words.iter().any(|word| word.eq_ignore_ascii_case(name));
        ["gdsf", "lfuda"].into_iter().find(is_named).unwrap_or("lru")
    }

    /// `None` leaves the choice to how Squid was built.
    pub fn user(&self) -> Option<String> {
        self.setting("cache_effective_user")
    }

    /// Each `http_port` and `https_port` as written: a port, or an address and a port.
    pub fn ports(&self) -> Vec<String> {
        let lines = self.all("http_port").chain(self.all("https_port"));
        lines.filter_map(|directive| directive.words().into_iter().next()).collect()
    }

    /// Whether an ACL names the method `PURGE`, which is what turns it on.
    pub fn names_purge(&self) -> bool {
        let is_purge = |word: &str| word.eq_ignore_ascii_case("PURGE");
        let lists_purge = |path: &str| {
            let file = path.starts_with('/').then(|| syntax::read_file(Path::new(path)).ok()).flatten();
            file.is_some_and(|bytes| String::from_utf8_lossy(&bytes).split_whitespace().any(is_purge))
        };
        self.all("acl").map(Directive::words).any(|words| {
            matches!(&words[..], [_, kind, methods @ ..]
                if kind == "method" && methods.iter().any(|method| is_purge(method) || lists_purge(method)))
        })
    }

    /// The line that starts Inkling's helper.
    pub fn inkling_helper(&self) -> Option<&Directive> {
        self.all("external_acl_type").find(|line| line.words().first().is_some_and(|name| name == "inkling"))
    }

    pub fn control_port(&self) -> Option<SocketAddr> {
        let words = self
            .all("http_port")
            .map(Directive::words)
            .find(|words| words.iter().any(|word| word == "name=inkling"))?;
        words.first()?.parse().ok()
    }

    /// With one, several URLs may be one object.
    pub fn store_id_program(&self) -> Option<String> {
        self.setting("store_id_program").or_else(|| self.setting("storeurl_rewrite_program"))
    }
}

fn cache_dir(directive: &Directive) -> Option<Store> {
    let [kind, path, megabytes, ..] = &directive.words()[..] else { return None };
    let capacity_bytes = megabytes.parse::<u64>().ok()?.checked_mul(1 << 20)?;
    let store = Store::new(StoreType::of_cache_dir(kind)?, path, capacity_bytes);
    Some(Store { block_bytes: option(directive, "slot-size=").unwrap_or(store.block_bytes), ..store })
}

fn option(directive: &Directive, prefix: &str) -> Option<u64> {
    directive.words().iter().find_map(|word| word.strip_prefix(prefix)?.parse().ok()).filter(|number| *number > 0)
}
