//! Compares copies that were fetched under like URLs, and makes and retires rules by what it finds.

use super::Aliases;
use super::joining::Cover;
use super::rule::{Evidence, Kind, Rule, State};
use super::url::{Url, mirror_roots};

/// What a rule needs before it is proposed or used.
const MIN_FILES: u64 = 8;
const MIN_COMPARISONS: u64 = 20;
const MIN_MIRRORED_FILES: u64 = 5;
/// So many other values must have given a file before it is joined. Where the origin judges each request, it
/// also compares the `ETag`, and one will do.
const MIN_MATCHES: usize = 2;
/// `storeid_file_rewrite` has nine groups, of which a pattern needs two more than this.
pub(super) const MAX_DROPPED: usize = 7;

const SAMPLES_KEPT: usize = 8;
/// A path that has brought no rule after so many samples is sampled only now and then.
const EAGER_SAMPLES: u32 = 24;
const LATER_ONE_IN: u64 = 64;
const MAX_READINGS: usize = 256;

/// A copy for the daemon to read from Squid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    pub url: String,
    pub vary_mark: String,
    /// The joined copy that it must equal.
    pub audited_id: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Content {
    pub body: u64,
    /// A hash of the headers that tell a client what the body is. Mirrors may differ in it.
    pub description: u64,
    pub states_lifetime: bool,
}

/// What came under the URLs of one path, one file, or one package's name.
#[derive(Default)]
pub(super) struct Subject {
    samples: Vec<Sample>,
    taken: u32,
    /// Hits on one and the same URL. A cache buster has hardly any, and a version many.
    repeats: u32,
}

#[derive(Clone, PartialEq)]
struct Sample {
    url: String,
    variant: u64,
    /// `None` for a refusal or a redirect.
    content: Option<Content>,
}

impl Aliases {
    pub fn next_reading(&self) -> Option<&Reading> {
        self.readings.front()
    }

    pub fn has_work(&self) -> bool {
        !self.readings.is_empty() || !self.announcements.is_empty()
    }

    /// Whether a purge now would take a copy that is still to be read.
    pub fn awaits(&self, url: &str) -> bool {
        self.readings.iter().any(|reading| reading.url == url)
    }

    /// Takes what was read for `next_reading`: the copy, and for an audit the joined one. `None` if Squid had none.
    pub fn finish_reading(&mut self, content: Option<Content>, joined: Option<Content>) {
        let Some((Reading { url: text, vary_mark, audited_id }, content)) = self.readings.pop_front().zip(content)
        else {
            return;
        };
        let Some(url) = Url::parse(&text) else { return };
        self.book.prune();
        let audited = audited_id.and_then(|_| self.cover(&url));
        let mut is_confirmed = false;
        if let Some((cover, joined)) = audited.as_ref().zip(joined) {
            is_confirmed = is_same(&url, content, joined);
            if !is_confirmed {
                self.retire(cover.at, &url);
            }
        }
        let sample = Sample { url: text.clone(), variant: self.key(&vary_mark), content: Some(content) };
        is_confirmed |= self.compare(&url, sample);
        if let Some(rule) = audited.filter(|_| is_confirmed).map(|cover| &mut self.book.rules[cover.at]) {
            (rule.unaudited, rule.evidence.audits) = (0, rule.evidence.audits + 1);
        }
    }

    pub(super) fn subject_of(&self, url: &Url<'_>) -> Option<u64> {
        (if url.parameters.is_empty() { url.package() } else { Some(url.location) }).map(|text| self.key(text))
    }

    pub(super) fn wants_sample_of(&mut self, subject: u64, name: u64) -> bool {
        self.subjects.get_mut(subject).is_none_or(|subject| subject.taken < EAGER_SAMPLES)
            || name.is_multiple_of(LATER_ONE_IN)
    }

    pub(super) fn has_sample_of(&mut self, text: &str) -> bool {
        let subject = Url::parse(text).and_then(|url| self.subject_of(&url));
        let subject = subject.and_then(|subject| self.subjects.get_mut(subject));
        subject.is_some_and(|subject| subject.samples.iter().any(|sample| sample.url == text))
    }

    pub(super) fn can_read_more(&self) -> bool {
        self.readings.len() < MAX_READINGS / 2
    }

    pub(super) fn queue(&mut self, readings: impl Iterator<Item = Reading>) {
        self.readings.extend(readings.take(MAX_READINGS - self.readings.len()));
    }

    pub(super) fn note_repeat(&mut self, name: &str) {
        let key = name.split_once('?').map(|(location, _)| self.key(location));
        if let Some(subject) = key.and_then(|key| self.subjects.get_mut(key)) {
            subject.repeats = subject.repeats.saturating_add(1);
        }
    }

    /// Squid would serve such a reply without asking, so the origin no longer judges.
    pub(super) fn note_lifetime(&mut self, at: usize) {
        let rule = &mut self.book.rules[at];
        if std::mem::take(&mut rule.origin_judges) && rule.kind == Kind::Signature && rule.state == State::Active {
            rule.change(State::Proposed, self.now_ms);
            self.announcements.push(format!("alias rule for {rule} is now only proposed: a reply states a lifetime"));
        }
    }

    /// The origin refused or redirected a URL. A mirror may simply lag.
    pub(super) fn note_refusal(&mut self, url: &Url<'_>, cover: Option<Cover>) {
        if !url.parameters.is_empty() {
            cover.into_iter().for_each(|cover| self.note_access_control(cover.at, url));
            let query: Vec<&str> = url.parameters.iter().map(|parameter| parameter.text).collect();
            self.compare(
                url,
                Sample { url: format!("{}?{}", url.location, query.join("&")), variant: 0, content: None },
            );
        }
    }

    /// Some values get a file and others do not, so they are a signature, whatever they look like.
    fn note_access_control(&mut self, at: usize, url: &Url<'_>) {
        let rule = &mut self.book.rules[at];
        if std::mem::replace(&mut rule.kind, Kind::Signature) == Kind::Parameter && rule.is_saved() {
            self.retire(at, url);
        }
    }

    fn retire(&mut self, at: usize, url: &Url<'_>) {
        for at in self.book.retire(at, url.location, self.now_ms) {
            let (rule, example) = (&self.book.rules[at], url.location);
            self.announcements.push(format!("alias rule for {rule} is retired: {example} is a counter-example"));
        }
    }

    /// Keeps the sample, and returns those that were kept for its path and its file, and whether URLs of the path repeat.
    fn exchange(&mut self, url: &Url<'_>, sample: &Sample) -> (Vec<Sample>, bool) {
        let file = self.cover(url).filter(|_| url.package().is_none()).map(|cover| cover.key);
        let (mut earlier, mut repeats) = (Vec::new(), false);
        for key in self.subject_of(url).into_iter().chain(file) {
            let mut subject = self.subjects.take(key).unwrap_or_default();
            subject.samples.retain(|other| other.url != sample.url);
            let unknown: Vec<Sample> = subject.samples.iter().filter(|one| !earlier.contains(*one)).cloned().collect();
            earlier.extend(unknown);
            subject.samples.insert(0, sample.clone());
            subject.samples.truncate(SAMPLES_KEPT);
            subject.taken = subject.taken.saturating_add(1);
            repeats |= subject.repeats > subject.taken;
            self.subjects.insert(key, subject);
        }
        (earlier, repeats)
    }

    /// Returns whether it equals an earlier sample.
    fn compare(&mut self, url: &Url<'_>, sample: Sample) -> bool {
        let (earlier, repeats) = self.exchange(url, &sample);
        let mut matches: Vec<usize> = Vec::new();
        for other in &earlier {
            let Some(other_url) = Url::parse(&other.url) else { continue };
            let Some(wanted) = rule_between(url, &other_url) else { continue };
            match (sample.content, other.content) {
                (None, None) => {}
                (Some(_), Some(_)) if sample.variant != other.variant => {}
                (Some(ours), Some(theirs)) if is_same(url, ours, theirs) => {
                    let Some(at) = self.rule_for(url, wanted) else { continue };
                    if url.looks_signed() || other_url.looks_signed() {
                        self.note_access_control(at, url);
                    }
                    if ours.states_lifetime || theirs.states_lifetime {
                        self.note_lifetime(at);
                    }
                    matches.push(at);
                }
                (Some(_), Some(_)) => self.note_difference(url, wanted),
                _ => self.rule_for(url, wanted).into_iter().for_each(|at| self.note_access_control(at, url)),
            }
        }
        matches.sort_unstable();
        matches.chunk_by(PartialEq::eq).for_each(|same| self.credit(same[0], url, same.len(), repeats));
        !matches.is_empty()
    }

    fn rule_for(&mut self, url: &Url<'_>, mut wanted: Rule) -> Option<usize> {
        if wanted.kind != Kind::Mirror {
            let others = || self.book.of_origin(url.origin).map(|found| found.1);
            // A rule that is there already, such as an imported one, keeps its folder.
            let is_there = |rule: &&Rule| {
                rule.is_live() && rule.parameters == wanted.parameters && url.location.starts_with(&rule.folder)
            };
            let folder = others().find(is_there).map(|rule| &*rule.folder);
            wanted.folder = folder.or_else(|| self.book.folder_for(url, &wanted.parameters, self.now_ms))?.into();
            let signs =
                |rule: &Rule| rule.kind == Kind::Signature && wanted.parameters.iter().any(|one| rule.drops(one));
            wanted.kind = if others().any(signs) { Kind::Signature } else { Kind::Parameter };
        }
        self.book.live_rule(wanted, self.now_ms)
    }

    fn note_difference(&mut self, url: &Url<'_>, wanted: Rule) {
        if wanted.kind == Kind::Mirror {
            return self.book.live_rule(wanted, self.now_ms).into_iter().for_each(|at| self.retire(at, url));
        }
        let is_refuted = |(_, rule): &(usize, &Rule)| {
            rule.is_live()
                && url.location.starts_with(&rule.folder)
                && wanted.parameters.iter().all(|one| rule.drops(one))
        };
        let refuted: Vec<usize> = self.book.of_origin(url.origin).filter(is_refuted).map(|found| found.0).collect();
        refuted.into_iter().for_each(|at| self.retire(at, url));
        self.book.bar(url, wanted.parameters, self.now_ms);
    }

    /// Counts a sample that equals so many earlier ones.
    fn credit(&mut self, at: usize, url: &Url<'_>, matches: usize, repeats: bool) {
        let Some(cover) = self.cover_by(at, url).filter(|_| self.book.rules[at].is_live()) else { return };
        let rule = &self.book.rules[at];
        let (is_signed, version) = (rule.kind == Kind::Signature, rule.version);
        let values = url.parameters.iter().filter(|parameter| rule.drops(parameter.name) && !parameter.is_tracking());
        let values: Vec<u64> = values.map(|parameter| self.key((version, parameter.text))).collect();
        let new_values = values.iter().filter(|&&value| self.seen.insert(value)).count();
        let is_new =
            if is_signed { new_values > 0 } else { new_values == values.len() && (!repeats || new_values == 0) };

        let needed = if is_signed && rule.origin_judges { 1 } else { MIN_MATCHES };
        if !cover.is_proven && matches >= needed {
            self.proven.insert(cover.key);
            self.unsaved_proofs.push(cover.key);
        }
        let is_new_file = !cover.is_proven || rule.kind == Kind::Mirror;
        let is_new_file = is_new_file && self.seen.insert(self.key(("compared", cover.key)));
        let rule = &mut self.book.rules[at];
        rule.evidence.files += u64::from(is_new_file);
        rule.evidence.comparisons += 1;
        rule.evidence.new_values += u64::from(is_new);
        if let Some(state) = earned_state(rule).filter(|&state| state != rule.state && rule.state != State::Active) {
            rule.change(state, self.now_ms);
            self.announcements.push(format!("alias rule for {rule} is now {}", crate::text::name(&state)));
        }
    }
}

fn earned_state(rule: &Rule) -> Option<State> {
    let Evidence { files, comparisons, new_values, .. } = rule.evidence;
    // A value that many requests share is more likely a version, or a choice, than a cache buster.
    let is_ever_new = new_values >= MIN_COMPARISONS && new_values * 2 >= comparisons;
    match rule.kind {
        Kind::Mirror => (files >= MIN_MIRRORED_FILES).then_some(State::Proposed),
        _ if files < MIN_FILES || comparisons < MIN_COMPARISONS => None,
        Kind::Signature if !rule.origin_judges => Some(State::Proposed),
        _ => Some(if is_ever_new { State::Active } else { State::Proposed }),
    }
}

fn is_same(url: &Url<'_>, one: Content, other: Content) -> bool {
    one.body == other.body && (url.parameters.is_empty() || one.description == other.description)
}

/// The least that a rule must do to join two URLs of one subject. A rule on parameters has no folder yet.
fn rule_between(one: &Url<'_>, other: &Url<'_>) -> Option<Rule> {
    if one.package().is_some() {
        let [folder, other_folder] = mirror_roots(one, other).map(String::from);
        return (one.origin != other.origin).then(|| Rule {
            kind: Kind::Mirror,
            folder,
            other_folder,
            ..Rule::default()
        });
    }
    let names = |url: &Url<'_>| url.parameters.iter().map(|parameter| parameter.name.to_owned()).collect::<Vec<_>>();
    let differing = || one.parameters.iter().zip(&other.parameters).filter(|(ours, theirs)| ours.text != theirs.text);
    let parameters: Vec<String> = differing().map(|(ours, _)| ours.name.into()).collect();
    let can_be_joined = one.location == other.location
        && names(one) == names(other)
        && (1..=MAX_DROPPED).contains(&parameters.len())
        && differing().all(|(ours, theirs)| ours.can_be_dropped() && theirs.can_be_dropped());
    can_be_joined.then(|| Rule { parameters, origin_judges: true, ..Rule::default() })
}
