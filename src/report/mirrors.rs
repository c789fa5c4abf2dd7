//! Finds one file fetched from several hosts: the same name at nearly the same size.

use std::collections::BTreeSet;

use super::survey::{Entry, Ranking, UrlNotes};
use crate::log::split_url;

/// Smaller files, such as `index.html`, match by chance.
const MIN_BYTES: u64 = 64 << 10;
/// Logged sizes include headers, which differ between hosts.
const MAX_SIZE_DIFFERENCE: u64 = 1024;

pub struct MirroredFile {
    pub name: String,
    pub size: u64,
    /// One for each host.
    pub urls: Vec<String>,
}

impl MirroredFile {
    /// What fetching it from a single host would have saved.
    pub fn spare_bytes(&self) -> u64 {
        self.size.saturating_mul(self.urls.len() as u64 - 1)
    }

    /// Each URL up to the part of the path that all have in common.
    pub fn roots(&self) -> impl Iterator<Item = &str> {
        let path = split_url(&self.urls[0]).1;
        let endings = path.match_indices('/').map(|(slash, _)| &path[slash..]);
        let shared = endings.into_iter().find(|ending| self.urls.iter().all(|url| split_url(url).1.ends_with(ending)));
        self.urls.iter().map(move |url| &url[..url.len() - shared.map_or(0, str::len)])
    }
}

/// The files with the most to save come first.
pub fn find(urls: &Ranking<UrlNotes>) -> Vec<MirroredFile> {
    fn file_name(url: &Entry<UrlNotes>) -> Option<&str> {
        let name = split_url(&url.name).1.rsplit_once('/')?.1;
        let was_fetched = url.traffic.hits < url.traffic.requests;
        (was_fetched && name.contains('.') && !url.name.contains(['?', '…'])).then_some(name)
    }
    let large = urls.entries.iter().filter(|url| url.notes.size >= MIN_BYTES);
    let mut files: Vec<_> = large.filter_map(|url| Some((file_name(url)?, url.notes.size, &*url.name))).collect();
    files.sort_unstable();
    let copies =
        files.chunk_by(|a, b| a.0 == b.0 && b.1 - a.1 <= MAX_SIZE_DIFFERENCE).filter(|copies| copies.len() > 1);
    let mirrored = copies.map(|copies| {
        let mut hosts = BTreeSet::new();
        let urls = copies.iter().map(|copy| copy.2).filter(|url| hosts.insert(split_url(url).0));
        MirroredFile { name: copies[0].0.into(), size: copies[0].1, urls: urls.map(String::from).collect() }
    });
    let mut mirrored: Vec<_> = mirrored.filter(|file| file.urls.len() > 1).collect();
    mirrored.sort_by_key(|file| std::cmp::Reverse(file.spare_bytes()));
    mirrored
}
