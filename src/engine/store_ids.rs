//! Objects that Squid files under a store ID: one from Inkling's alias rules, or from Squid's own helper.

use super::Engine;
use super::queries::Queries;
use crate::aliases::{Decision, StoreId};
use crate::config::Mode;
use crate::features::UrlKey;
use crate::log::{Request, StoringRules, as_squid_keys_it};
use crate::squid::helper::sealed;
use crate::squid::wire::Alias;

/// Escaped, a longer name may not fit into one write of the helper.
const MAX_NAME: usize = 1000;
/// Stands for an ID by which nothing can be purged.
const ODD_ID: &str = "http://store-id.invalid/?";

/// What `squid.conf` means for joining.
pub struct JoinSetting {
    pub storing: StoringRules,
    /// Squid never serves a stale copy, or another client's fetch, without asking the origin.
    pub always_revalidates: bool,
}

impl Engine {
    /// What the alias rules make of a URL that the log will call `name`.
    pub(super) fn decide_alias(&mut self, url: &str, name: &str) -> Decision {
        // The administrator's rules speak of URLs, so those keep theirs.
        let Some(aliases) = self.aliases.as_mut().filter(|_| self.config.aliases && self.rules.find(url).is_none())
        else {
            return Decision::Pass;
        };
        let (setting, acts) = (self.join_setting.as_ref(), self.config.mode != Mode::Observe);
        let may_join = |id: &StoreId| {
            setting.filter(|_| acts).is_some_and(|setting| {
                (setting.always_revalidates || !id.origin_judges) && setting.storing.is_as_strict(&id.url, url)
            })
        };
        aliases.decide(url, UrlKey::of(name).0 as u64, may_join)
    }

    /// For an ID that Squid is yet to be given.
    pub(super) fn order_alias(&mut self, url: &str, id: &StoreId) -> Option<Alias> {
        let order = Some(sealed(url, &id.url));
        Some(Alias { name: self.name_store_id(&id.url)?, order, origin_judges: id.origin_judges })
    }

    /// What the log is to call the object. An ID's query stays off the disk, as a URL's does.
    pub(super) fn name_store_id(&mut self, id: &str) -> Option<String> {
        let is_url = ["http://", "https://"].iter().any(|scheme| id.starts_with(scheme))
            && id.len() <= MAX_NAME
            && as_squid_keys_it(id) == id;
        if !is_url {
            return self.queries.name(&format!("{ODD_ID}{id}"), false).1.map(|hash| hash.name(ODD_ID));
        }
        let (name, hash) = self.queries.name(id, false);
        if let Some(hash) = hash.filter(|_| self.config.mode == Mode::Steer) {
            self.queries.remember(hash, id, self.budget().query_bytes);
        }
        (hash.is_some() || !id.contains('?') && Queries::plain_name(id) == id).then(|| name.into_owned())
    }

    /// Returns whether only an alias rule could have made the request a hit.
    pub(super) fn observe_alias(&mut self, request: &Request<'_>) -> bool {
        let name = UrlKey::of(request.asked_as()).0 as u64;
        self.aliases.as_mut().is_some_and(|aliases| request.method == "GET" && aliases.observe(request, name))
    }
}
