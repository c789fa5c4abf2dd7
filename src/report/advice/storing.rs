//! Advice on objects that Squid fetches again and again, and never stores.

use std::collections::{BTreeMap, HashSet};

use regex_lite::Regex;

use super::trial::{Stake, Trial, storable};
use super::{Advice, MAX_EXAMPLES, Topic, lines};
use crate::features::{Access, Circumstance};
use crate::log::split_url;
use crate::report::Premises;
use crate::report::survey::{Entry, Ranking, UrlNotes};
use crate::report::waste::{DISK_LIMIT, MEMORY_LIMIT, Waste};
use crate::text::{count, ratio, size};

type Url<'a> = &'a Entry<UrlNotes>;

/// Repositories never publish other content under a name with one of these endings and a version.
const PACKAGE_ENDINGS: &str = "deb udeb rpm apk whl tgz tar.gz tar.xz tar.bz2 pkg.tar.zst jar crate gem nupkg conda";
/// Where a file's name has a version. A site that changes even one such file gets no advice.
const VERSIONED: &str = "[^?]*/[^/?]+[-_][0-9]+\\.[0-9][^/?]*";

fn keys(urls: &[Url<'_>]) -> HashSet<u64> {
    urls.iter().map(|url| url.key).collect()
}

fn refetched(urls: &[Url<'_>]) -> (u64, u64) {
    let add = |(requests, bytes): (u64, u64), url: &Url<'_>| {
        (requests + url.notes.refetches(), bytes.saturating_add(url.notes.refetched_bytes()))
    };
    urls.iter().fold((0, 0), add)
}

fn costliest<'a>(urls: &[Url<'a>]) -> Option<Url<'a>> {
    urls.iter().copied().max_by_key(|url| url.notes.refetched_bytes())
}

fn if_stored(trial: &Trial<'_>, urls: &[Url<'_>], max_length: u64) -> Stake {
    let keys = keys(urls);
    // They are then fresh for as long as the log lasts.
    let stored = |access: Access| match access.circumstance {
        Circumstance::Changed => Access { fresh_seconds: None, circumstance: Circumstance::Usual, ..access },
        _ => Access { fresh_seconds: None, ..storable(access) },
    };
    trial.stake(max_length, |access| if keys.contains(&(access.url.0 as u64)) { stored(access) } else { access })
}

/// A round limit that takes objects of this size.
pub fn megabytes_for(largest: u64) -> u64 {
    DISK_LIMIT.max(largest.saturating_add(MEMORY_LIMIT / 8)).div_ceil(1 << 20).next_power_of_two()
}

pub fn object_size(waste: &Waste<'_>, trial: &Trial<'_>, premises: &Premises) -> Option<Advice> {
    let (limit, worst) = (waste.size_limit?, costliest(&waste.oversize)?);
    let megabytes = megabytes_for(waste.oversize.iter().map(|url| url.notes.size).max()?);
    let evidence = [
        format!(
            "Objects over {} never hit. Of those, {} came back, and were fetched {} more times in all.",
            size(limit),
            count(waste.oversize.len() as u64),
            count(refetched(&waste.oversize).0)
        ),
        format!("The costliest is {} ({}).", worst.name, size(worst.notes.refetched_bytes())),
    ];
    Some(Advice::new(
        Topic::MaximumObjectSize,
        format!("Let Squid store objects of up to {}", size(megabytes.saturating_mul(1 << 20))),
        if_stored(trial, &waste.oversize, megabytes.saturating_mul(1 << 20)),
        evidence.into_iter().chain(trial.proviso()).collect(),
        lines::object_size(premises.conf.as_ref(), megabytes, limit <= MEMORY_LIMIT),
    ))
}

/// The expression for a site's versioned packages of one kind, if `url` is one of them.
fn package_pattern(url: &str, versioned: &Regex) -> Option<String> {
    let path = split_url(url).1;
    let ending =
        PACKAGE_ENDINGS.split(' ').find(|ending| path.strip_suffix(ending).is_some_and(|rest| rest.ends_with('.')))?;
    let site = lines::pattern(&url[..url.len() - path.len()])?;
    versioned
        .is_match(path)
        .then(|| format!("^{site}/({VERSIONED}|{})\\.{}$", &VERSIONED[6..], ending.replace('.', "\\.")))
}

/// Advice for packages, which the log shows not to change, and for the hosts of all the rest.
pub fn lifetimes_and_hosts(waste: &Waste<'_>, urls: &Ranking<UrlNotes>, trial: &Trial<'_>) -> [Option<Advice>; 2] {
    let Ok(versioned) = Regex::new(&format!("^{VERSIONED}$")) else { return [None, None] };
    let (mut packages, mut hosts) = (BTreeMap::<String, Vec<Url<'_>>>::new(), BTreeMap::<String, Vec<Url<'_>>>::new());
    let unstored = keys(&waste.unstored);
    for url in urls
        .entries
        .iter()
        .filter(|url| !url.notes.has_changed && (url.notes.was_replaced || unstored.contains(&url.key)))
    {
        match package_pattern(&url.name, &versioned) {
            Some(pattern) => packages.entry(pattern).or_default().push(url),
            None if !url.notes.was_replaced => hosts.entry(split_url(&url.name).0.into()).or_default().push(url),
            None => {}
        }
    }
    if !packages.is_empty() {
        let changing = urls.entries.iter().filter(|url| url.notes.has_changed);
        changing
            .filter_map(|url| package_pattern(&url.name, &versioned))
            .for_each(|pattern| _ = packages.remove(&pattern));
    }
    [lifetimes(&greatest(packages), trial), never_hit(&greatest(hosts), trial)]
}

/// The groups with the greatest share of the repeated fetches, or of their bytes.
fn greatest(groups: BTreeMap<String, Vec<Url<'_>>>) -> Vec<(String, Vec<Url<'_>>)> {
    let mut groups: Vec<_> = groups.into_iter().map(|group| (refetched(&group.1), group)).collect();
    let all =
        groups.iter().fold((0, 0u64), |all, ((requests, bytes), _)| (all.0 + requests, all.1.saturating_add(*bytes)));
    let weight = |(requests, bytes): (u64, u64)| ratio(requests, all.0).max(ratio(bytes, all.1));
    groups.sort_by(|a, b| weight(b.0).total_cmp(&weight(a.0)));
    groups.into_iter().take(MAX_EXAMPLES).map(|(_, group)| group).collect()
}

fn for_groups(topic: Topic, title: &str, groups: &[(String, Vec<Url<'_>>)], trial: &Trial<'_>) -> Option<Advice> {
    let describe = |(_, urls): &(String, Vec<Url<'_>>)| {
        let ((requests, bytes), worst) = (refetched(urls), &costliest(urls)?.name);
        let (host, requests, bytes, urls) =
            (split_url(worst).0, count(requests), size(bytes), count(urls.len() as u64));
        Some(format!("{host}: {requests} repeat fetches ({bytes}) of the same size. URLs: {urls}, such as {worst}"))
    };
    let all: Vec<Url<'_>> = groups.iter().flat_map(|(_, urls)| urls).copied().collect();
    let evidence = groups.iter().filter_map(describe).chain(trial.proviso()).collect();
    (!all.is_empty()).then(|| Advice::new(topic, title.into(), if_stored(trial, &all, 0), evidence, Vec::new()))
}

fn lifetimes(groups: &[(String, Vec<Url<'_>>)], trial: &Trial<'_>) -> Option<Advice> {
    let rules =
        groups.iter().map(|(pattern, _)| format!("refresh_pattern {pattern} 43200 100% 129600 override-expire"));
    Some(Advice {
        squid_conf: ["# Before your other refresh_pattern lines".into()].into_iter().chain(rules).collect(),
        caution: Some(
            "This overrules a shorter lifetime that the origin states, so it is only for files that never change. It leaves \
             `no-store` and `private` alone, and so gains nothing where the origin says those, which only Inkling's log shows.",
        ),
        ..for_groups(Topic::Lifetime, "Give versioned packages a lifetime", groups, trial)?
    })
}

/// A log cannot show that a reply is the same for every user, so no line is safe to advise.
fn never_hit(groups: &[(String, Vec<Url<'_>>)], trial: &Trial<'_>) -> Option<Advice> {
    Some(Advice {
        caution: Some(
            "Check their replies' headers, and ask the site to state a lifetime. Do not force one for a whole host with \
             refresh_pattern: one user may get another's page.",
        ),
        ..for_groups(Topic::NeverHit, "Look at hosts that are fetched again and again and never hit", groups, trial)?
    })
}
