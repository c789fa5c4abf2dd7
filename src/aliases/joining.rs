//! Decides for each request whether it gets a store ID, and counts what came of that.

use super::evidence::Reading;
use super::rule::{Kind, Rule, State};
use super::url::Url;
use super::{Aliases, ID_DOMAIN, JUDGED_DOMAIN};
use crate::log::Request;

/// One in so many new URLs of a rule goes without an ID, and is compared with the joined copy.
const AUDIT_EVERY: u32 = 50;
/// After so many audits that could compare nothing, no new URL is joined until one can.
const MAX_BLIND_AUDITS: u32 = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoreId {
    pub url: String,
    /// Squid must ask the origin before each hit.
    pub origin_judges: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    Join(StoreId),
    /// Its reply is to be compared, so Squid must store it, under its own URL.
    Sample,
    Pass,
}

pub(super) struct Asked {
    url: String,
    is_sample: bool,
    /// An earlier URL that may be the same file.
    earlier: Option<String>,
    audited_id: Option<String>,
}

/// The rule that suits a URL best.
pub(super) struct Cover {
    pub at: usize,
    pub file: String,
    /// The same for all URLs of the file, under this version of the rule.
    pub key: u64,
    pub is_proven: bool,
}

impl Aliases {
    /// `name` is the hash of what the log will call the URL. `may_join` has the last word on an ID.
    pub fn decide(&mut self, text: &str, name: u64, may_join: impl Fn(&StoreId) -> bool) -> Decision {
        let Some((subject, url)) = Url::parse(text).and_then(|url| Some((self.subject_of(&url)?, url))) else {
            return Decision::Pass;
        };
        let mut asked = Asked { url: text.into(), is_sample: false, earlier: None, audited_id: None };
        let cover = self.cover(&url);
        let active = cover.as_ref().filter(|cover| cover.is_proven && self.book.rules[cover.at].state == State::Active);
        let decision = match active.map(|cover| (cover, self.store_id(&url, cover))).filter(|(_, id)| may_join(id)) {
            Some((cover, id)) if self.is_audit_due(cover, name) => {
                asked.audited_id = Some(id.url);
                Decision::Sample
            }
            Some((_, id)) => Decision::Join(id),
            None => {
                let is_other = |earlier: &String| match url.package() {
                    Some(_) => Url::parse(earlier).is_some_and(|earlier| earlier.origin != url.origin),
                    None => earlier != text,
                };
                asked.earlier = self.latest.insert(subject, text.into()).filter(is_other);
                let is_wanted = cover.is_some_and(|cover| !cover.is_proven)
                    || asked.earlier.is_some() && self.wants_sample_of(subject, name);
                if is_wanted && self.can_read_more() { Decision::Sample } else { Decision::Pass }
            }
        };
        asked.is_sample = decision == Decision::Sample;
        self.asked.insert(name, asked);
        decision
    }

    /// Takes in a line of the log. Returns whether only a store ID could have made it a hit.
    pub fn observe(&mut self, request: &Request<'_>, name: u64) -> bool {
        self.now_ms = request.time_ms;
        let is_joined = !request.hints.asked_as.is_empty();
        if !is_joined && request.is_hit() {
            self.note_repeat(request.url);
        }
        let Some(Asked { url: text, is_sample, earlier, audited_id }) = self.asked.take(name) else { return false };
        let Some(url) = Url::parse(&text).filter(|_| !request.is_unserved()) else { return false };
        let cover = self.cover(&url).filter(|cover| cover.is_proven);
        let is_audit = audited_id.is_some();
        let is_spared = cover.as_ref().is_some_and(|cover| self.count_saving(cover, request, name, is_audit));
        let has_lifetime = request.hints.fresh_seconds > Some(0);
        match request.status {
            200 if is_sample && !request.hints.varies_by_unlogged && !request.hints.vary_mark.contains(' ') => {
                let vary_mark = request.hints.vary_mark;
                let reading = |url, audited_id| Reading { url, vary_mark: vary_mark.into(), audited_id };
                let earlier = earlier.filter(|earlier| !self.has_sample_of(earlier));
                self.queue(earlier.map(|url| reading(url, None)).into_iter().chain([reading(text, audited_id)]));
            }
            200 | 304 if is_joined && has_lifetime => cover.into_iter().for_each(|cover| self.note_lifetime(cover.at)),
            // Those left out say nothing of the URL itself.
            300..500 if !matches!(request.status, 304 | 407 | 408 | 412 | 416 | 429) => self.note_refusal(&url, cover),
            _ => {}
        }
        is_joined && is_spared
    }

    pub(super) fn cover(&self, url: &Url<'_>) -> Option<Cover> {
        let live = self.book.of_origin(url.origin).filter(|(_, rule)| rule.is_live());
        let rank = |cover: &Cover| {
            let Rule { state, parameters, evidence, .. } = &self.book.rules[cover.at];
            let is_active = *state == State::Active;
            let weight = if is_active { parameters.len() as u64 } else { evidence.comparisons };
            (is_active && cover.is_proven, is_active, weight, std::cmp::Reverse(cover.at))
        };
        live.filter_map(|(at, _)| self.cover_by(at, url)).max_by_key(rank)
    }

    pub(super) fn cover_by(&self, at: usize, url: &Url<'_>) -> Option<Cover> {
        let rule = &self.book.rules[at];
        let file = rule.file_of(url)?;
        let key = self.file_hash(rule, &file) as u64;
        Some(Cover { at, file, key, is_proven: rule.kind == Kind::Mirror || self.proven.contains(key) })
    }

    fn file_hash(&self, rule: &Rule, file: &str) -> u128 {
        self.hasher.hash(&[&rule.version.to_le_bytes(), file.as_bytes()].concat()).as_u128()
    }

    /// It keeps the path, and any `?`, since `refresh_pattern` is matched against it. It has no parameter's value.
    fn store_id(&self, url: &Url<'_>, cover: &Cover) -> StoreId {
        let rule = &self.book.rules[cover.at];
        let (version, origin_judges) = (rule.version, rule.kind == Kind::Signature && rule.origin_judges);
        let domain = if origin_judges { JUDGED_DOMAIN } else { ID_DOMAIN };
        let url = match rule.kind {
            Kind::Mirror => format!("http://mirrors.{version:016x}{domain}/{}", cover.file),
            _ => {
                let hash = self.file_hash(rule, &cover.file);
                format!("http://{}.{version:016x}{domain}{}?{hash:032x}", url.host(), url.path())
            }
        };
        StoreId { url, origin_judges }
    }

    /// Only a URL that a stock Squid would have had to fetch is audited, and a mirror's only beside a joined copy.
    fn is_audit_due(&mut self, cover: &Cover, name: u64) -> bool {
        let rule = &mut self.book.rules[cover.at];
        if self.seen.contains(name) || rule.kind == Kind::Mirror && !self.seen.contains(cover.key) {
            return false;
        }
        rule.unaudited = rule.unaudited.saturating_add(1);
        rule.unaudited.is_multiple_of(AUDIT_EVERY) || rule.unaudited > AUDIT_EVERY * MAX_BLIND_AUDITS
    }

    /// Returns whether the URL is new, though its file is not.
    fn count_saving(&mut self, cover: &Cover, request: &Request<'_>, name: u64, is_audit: bool) -> bool {
        let (is_hit, is_joined) = (request.is_hit(), !request.hints.asked_as.is_empty());
        let (is_new, fetched) = (self.seen.insert(name), self.key(("fetched", cover.key)));
        self.seen.insert(cover.key);
        // Of a file that was fetched before the daemon started, it is not known under which URLs.
        let was_fetched = self.seen.contains(fetched);
        if !is_hit && request.status == 200 {
            self.seen.insert(fetched);
        }
        let rule = &mut self.book.rules[cover.at];
        let is_spared = is_new && (was_fetched || rule.kind != Kind::Mirror);
        match (is_spared && request.status == 200, is_joined, is_hit) {
            (true, true, true) => rule.saved.add(request.bytes),
            (true, false, false) if was_fetched && !is_audit => rule.could_save.add(request.bytes),
            _ => {}
        }
        is_spared
    }
}
