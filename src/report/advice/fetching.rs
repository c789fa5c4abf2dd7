//! Advice on how Squid fetches: ranges, and many clients at once.

use std::collections::{BTreeMap, HashMap};

use super::storing::megabytes_for;
use super::trial::{Stake, Trial, storable};
use super::{Advice, MAX_EXAMPLES, Topic, lines};
use crate::cache::Cause;
use crate::features::{Access, ReplyKind};
use crate::log::{RangeOffsetLimit, split_url};
use crate::report::Premises;
use crate::report::survey::{Entry, MissCause, Ranking, UrlNotes};
use crate::report::waste::DISK_LIMIT;
use crate::text::{count, size};

pub fn ranges(urls: &Ranking<UrlNotes>, trial: &Trial<'_>, premises: &Premises) -> Option<Advice> {
    let conf = premises.conf.as_ref();
    if conf.is_some_and(|conf| conf.storing_rules().range_offset_limit == RangeOffsetLimit::None) {
        return None;
    }
    let mut hosts: BTreeMap<&str, Vec<&Entry<UrlNotes>>> = BTreeMap::new();
    for url in urls.entries.iter().filter(|url| url.notes.range_misses > 0) {
        hosts.entry(split_url(&url.name).0).or_default().push(url);
    }
    let repeats =
        |files: &[&Entry<UrlNotes>]| files.iter().map(|file| u64::from(file.notes.range_misses) - 1).sum::<u64>();
    let mut hosts: Vec<_> = hosts
        .into_iter()
        .filter(|(host, files)| lines::is_plain(host) && repeats(files) >= files.len() as u64)
        .collect();
    hosts.sort_by_key(|(_, files)| std::cmp::Reverse(repeats(files)));
    hosts.truncate(MAX_EXAMPLES);
    let files: Vec<_> = hosts.iter().flat_map(|(_, files)| files).copied().collect();
    let sizes: HashMap<u64, u64> =
        files.iter().filter(|file| file.notes.size > 0).map(|file| (file.key, file.notes.size)).collect();
    let largest = files.iter().map(|file| file.notes.size).max()?;

    let describe = |(host, files): &(&str, Vec<&Entry<UrlNotes>>)| {
        format!(
            "{host}: {} ranges of {} files were fetched, and none was stored.",
            count(repeats(files) + files.len() as u64),
            count(files.len() as u64)
        )
    };
    let mut evidence: Vec<String> = hosts.iter().map(describe).collect();
    let names: Vec<&str> = hosts.iter().map(|(host, _)| *host).collect();
    let mut squid_conf = vec![
        format!("acl read_in_ranges dstdomain -n {}", names.join(" ")),
        "range_offset_limit none read_in_ranges".into(),
        "quick_abort_min -1 KB".into(),
    ];
    if largest > premises.max_object_bytes.unwrap_or(DISK_LIMIT) {
        squid_conf.extend(lines::object_size(conf, megabytes_for(largest), false));
    }
    let stake = if sizes.len() * 2 > files.len() {
        evidence.extend(trial.proviso());
        trial.stake(megabytes_for(largest).saturating_mul(1 << 20), |access| match sizes.get(&(access.url.0 as u64)) {
            Some(&bytes) if access.reply == ReplyKind::Part => {
                Access { reply: ReplyKind::PartOfWhole, bytes, whole: true, ..storable(access) }
            }
            _ => access,
        })
    } else {
        evidence.push(
            "This log does not say how large the files are, so the bytes are not known; Inkling's log would tell. \
             The hits need a cache, and a `maximum_object_size`, with room for the whole files."
                .into(),
        );
        Stake::of(repeats(&files), 0)
    };
    Some(Advice {
        caution: Some(
            "It has a cost: with range_offset_limit, the first range of a file waits for all that comes before it, and the \
             whole file is fetched even if little of it is read. A file that is too large to be stored is fetched for each range.",
        ),
        ..Advice::new(Topic::RangeOffsetLimit, "Fetch whole files for ranges".into(), stake, evidence, squid_conf)
    })
}

pub fn collapsing(causes: &[MissCause], premises: &Premises) -> Option<Advice> {
    let twice = causes.iter().find(|cause| cause.name == Cause::FetchedTwiceAtOnce)?;
    let hosts: Vec<&str> = twice.hosts.iter().map(|host| &*host.name).collect();
    let evidence = format!(
        "{} fetches ({}) began while another of the same URL was under way, above all from {}.",
        count(twice.requests),
        size(twice.bytes),
        hosts.join(", ")
    );
    let (title, lines) =
        ("Let clients that ask at once share one fetch".into(), vec!["collapsed_forwarding on".into()]);
    premises.conf.as_ref().is_none_or(|conf| !conf.collapses()).then(|| Advice {
        caution: Some("Where a reply turns out not to be cacheable, the other clients have waited for nothing, and then fetch it too."),
        ..Advice::new(Topic::CollapsedForwarding, title, Stake::of(twice.requests, twice.bytes), vec![evidence], lines)
    })
}
