//! What an administrator's `squid.conf` says about logs, stores, users and ports.

mod logs;
mod stores;
mod storing;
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
        Self::read_for(path, None, false)
    }

    /// Reads `bytes` as if they were the file at `path`, for a Squid that was started with `-n service_name`.
    pub fn read_as(bytes: &[u8], path: &Path, service_name: Option<&str>) -> Result<Self> {
        Self::for_all_workers(bytes, path, service_name, Includes::Follow)
    }

    /// A copy from another machine may lack what it includes, and then `is_lenient` goes on without.
    pub fn read_for(path: &Path, service_name: Option<&str>, is_lenient: bool) -> Result<Self> {
        let includes = if is_lenient { Includes::FollowIfThere } else { Includes::Follow };
        Self::for_all_workers(&syntax::read_file(path)?, path, service_name, includes)
    }

    /// Reads text alone, and opens no file.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Self::for_all_workers(bytes, Path::new("squid.conf"), None, Includes::Ignore)
    }

    fn for_all_workers(bytes: &[u8], path: &Path, service_name: Option<&str>, includes: Includes) -> Result<Self> {
        let service_name = service_name.unwrap_or("squid");
        let read = |process| Reader { service_name, process, includes }.directives(bytes, path, 0);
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

    pub fn size(&self, name: &str) -> Option<u64> {
        let words = self.all(name).next_back()?.words();
        parse_size(&words.concat()).ok().or((words.first()? == "0").then_some(0))
    }

    pub fn workers(&self) -> u32 {
        self.setting("workers").and_then(|count| count.parse().ok()).unwrap_or(1).clamp(1, MAX_WORKERS)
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

    /// The administrator's own, not Inkling's. With one, several URLs may be one object.
    pub fn store_id_program(&self) -> Option<String> {
        let lines = self.all("store_id_program").chain(self.all("storeurl_rewrite_program")).map(Directive::words);
        lines.rev().find(|words| !words.iter().any(|word| word == "--store-id"))?.into_iter().next()
    }

    /// Whether Inkling's helper is told the IDs that this program gives.
    pub fn tells_store_ids(&self) -> bool {
        self.inkling_helper().is_some_and(|line| line.value.contains("{store-id}note"))
    }

    /// Whether Squid takes store IDs from Inkling.
    pub fn takes_aliases(&self) -> bool {
        self.all("store_id_access").any(|rule| rule.value.contains("inkling_joined"))
            && self.store_id_program().is_none()
    }

    /// What `cachemgr_passwd` says of a page of the cache manager: a password, `none` or `disable`.
    pub fn manager_password(&self, page: &str) -> Option<String> {
        let names_page = |words: &Vec<String>| words.iter().skip(1).any(|word| word == page || word == "all");
        self.all("cachemgr_passwd").map(Directive::words).find(names_page)?.into_iter().next()
    }

    /// The ICAP and eCAP services, sets and chains that have access rules, in the order in which Squid tries them.
    pub fn adaptation_services(&self) -> Vec<String> {
        let rules = self.directives.iter().filter(|line| matches!(&*line.name, "adaptation_access" | "icap_access"));
        let mut seen = HashSet::new();
        rules.filter_map(|line| line.words().into_iter().next()).filter(|name| seen.insert(name.clone())).collect()
    }
}
