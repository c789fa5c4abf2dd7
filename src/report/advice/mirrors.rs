//! Advice on one file that is fetched from several hosts: the same name at nearly the same size.

use std::collections::{BTreeSet, HashMap};

use super::storing::megabytes_for;
use super::trial::{Stake, Trial};
use super::{Advice, MAX_EXAMPLES, Topic, lines};
use crate::features::{Access, UrlKey};
use crate::log::split_url;
use crate::report::Premises;
use crate::report::survey::{Entry, Ranking, UrlNotes};
use crate::report::waste::DISK_LIMIT;
use crate::text::size;

/// Smaller files, such as `index.html`, match by chance.
const MIN_BYTES: u64 = 64 << 10;
/// Logged sizes include headers, which differ between hosts.
const MAX_SIZE_DIFFERENCE: u64 = 1024;
/// Where only the names agree, and no folder, it takes this many files to show a mirror.
const MIN_BARE_MATCHES: usize = 3;
const MAX_MIRRORS: usize = 30;

struct MirroredFile {
    name: String,
    size: u64,
    /// One for each host.
    urls: Vec<String>,
}

impl MirroredFile {
    /// What fetching it from a single host would have saved.
    fn spare_bytes(&self) -> u64 {
        self.size.saturating_mul(self.urls.len() as u64 - 1)
    }

    /// Each URL up to the part of the path that all have in common.
    fn roots(&self) -> impl Iterator<Item = &str> {
        let path = split_url(&self.urls[0]).1;
        let endings = path.match_indices('/').map(|(slash, _)| &path[slash..]);
        let shared = endings.into_iter().find(|ending| self.urls.iter().all(|url| split_url(url).1.ends_with(ending)));
        self.urls.iter().map(move |url| &url[..url.len() - shared.map_or(0, str::len)])
    }
}

/// The files with the most to save come first.
fn find(urls: &Ranking<UrlNotes>) -> Vec<MirroredFile> {
    fn file_name(url: &Entry<UrlNotes>) -> Option<&str> {
        let name = split_url(&url.name).1.rsplit_once('/')?.1;
        let was_fetched = url.traffic.hits < url.traffic.requests;
        // Streams number their segments alike.
        let has_words = name.rsplit_once('.')?.0.contains(|letter: char| letter.is_ascii_alphabetic());
        (was_fetched && has_words && !url.name.contains(['?', '…'])).then_some(name)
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

pub fn advice(urls: &Ranking<UrlNotes>, trial: &Trial<'_>, premises: &Premises) -> Option<Advice> {
    let files = find(urls);
    let like = |model: &MirroredFile| -> Vec<&MirroredFile> {
        let roots: BTreeSet<&str> = model.roots().collect();
        let is_like = |file: &&MirroredFile| {
            file.name.rsplit('.').next() == model.name.rsplit('.').next()
                && file.roots().any(|root| roots.contains(root))
        };
        files.iter().filter(is_like).collect()
    };
    let shares_folder = |file: &&MirroredFile| {
        file.roots().next().is_some_and(|root| file.urls[0].len() - root.len() > file.name.len() + 1)
    };
    let mut candidates = files.iter().take(MAX_MIRRORS).map(like);
    let files = candidates.find(|files| files.len() >= MIN_BARE_MATCHES || files.iter().any(shares_folder))?;
    let extension = files[0].name.rsplit('.').next().filter(|extension| lines::is_plain(extension))?;
    let roots: BTreeSet<&str> =
        files.iter().flat_map(|file| file.roots()).filter(|root| lines::is_plain(root)).collect();
    let roots: Vec<&str> = roots.into_iter().take(MAX_MIRRORS).collect();

    let id = |url: &str| {
        let rest = roots.iter().find_map(|root| url.strip_prefix(root)?.strip_prefix('/'))?;
        rest.strip_suffix(extension)?.ends_with('.').then(|| UrlKey::of(rest))
    };
    let ids: HashMap<u64, UrlKey> = urls.entries.iter().filter_map(|url| Some((url.key, id(&url.name)?))).collect();
    let largest = files.iter().map(|file| file.size).max()?;
    let megabytes = (largest > premises.max_object_bytes.unwrap_or(DISK_LIMIT)).then(|| megabytes_for(largest));
    // A sample has only some of each file's URLs.
    let stake = match trial.sample.one_in {
        1 => trial.stake(megabytes.unwrap_or(0).saturating_mul(1 << 20), |access| Access {
            url: ids.get(&(access.url.0 as u64)).copied().unwrap_or(access.url),
            ..access
        }),
        _ => {
            let spare = files.iter().map(|file| file.spare_bytes()).fold(0, u64::saturating_add);
            Stake::of(files.iter().map(|file| file.urls.len() as u64 - 1).sum(), spare)
        }
    };
    let describe = |file: &&MirroredFile| {
        let more = (file.urls.len() > 3).then_some("and others");
        let hosts: Vec<&str> = file.urls.iter().take(3).map(|url| split_url(url).0).chain(more).collect();
        format!("{} ({}) came from {} hosts: {}", file.name, size(file.size), file.urls.len(), hosts.join(", "))
    };
    // Squid's helper matches the whole line, in which more words follow the URL.
    let rule = |root: &&str| {
        Some(format!(
            "#   ^{}/(\\S*\\.{extension})(\\s|$) <tab> http://mirror.squid.internal/$1",
            lines::pattern(root)?
        ))
    };
    let has_aliases = premises.conf.as_ref().is_some_and(|conf| conf.takes_aliases());
    let mut squid_conf = match premises.conf.as_ref().and_then(|conf| conf.store_id_program()) {
        _ if has_aliases => vec!["# Aliases are on. Approve the mirrors that `inkling aliases list` proposes.".into()],
        Some(program) => vec![format!(
            "# Squid runs only one Store-ID helper. Add these mappings to the one that is there, {program}:"
        )],
        None => vec![
            "store_id_program /usr/lib/squid/storeid_file_rewrite /etc/squid/mirrors".into(),
            "# In /etc/squid/mirrors, a line for each mirror:".into(),
        ],
    };
    squid_conf.extend(roots.iter().filter(|_| !has_aliases).filter_map(rule));
    squid_conf.extend(
        megabytes.into_iter().flat_map(|megabytes| lines::object_size(premises.conf.as_ref(), megabytes, false)),
    );
    let evidence = files.iter().take(MAX_EXAMPLES).map(describe).chain(trial.proviso()).collect();
    Some(Advice {
        caution: Some(
            "This breaks HTTP's caching rules, by which different URLs are different objects. The files match only by name \
             and size, so join only mirrors that you trust to hold the same bytes. \
             `inkling setup --apply --aliases` is safer: it compares the bytes, and needs no patterns.",
        ),
        ..Advice::new(
            Topic::Mirrors,
            "Store one copy of files that come from many mirrors".into(),
            stake,
            evidence,
            squid_conf,
        )
    })
}
