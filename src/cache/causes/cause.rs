//! Why a request was not served from the cache.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    FirstRequest,
    Evicted,
    RefusedOrPurged,
    ExpiredAndChanged,
    Reload,
    TooLarge,
    Range,
    Vary,
    Authorization,
    ForbiddenByOrigin,
    ForbiddenBySquidConf,
    QueryOrAlias,
    FetchedTwiceAtOnce,
    Method,
    Status,
    Tunnel,
    Unknown,
}

/// A cause, and whether the log proves it or only makes it likely.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnosis {
    pub cause: Cause,
    pub is_certain: bool,
}

impl Cause {
    /// In the order of their discriminants.
    pub const ALL: [Self; 17] = [
        Self::FirstRequest,
        Self::Evicted,
        Self::RefusedOrPurged,
        Self::ExpiredAndChanged,
        Self::Reload,
        Self::TooLarge,
        Self::Range,
        Self::Vary,
        Self::Authorization,
        Self::ForbiddenByOrigin,
        Self::ForbiddenBySquidConf,
        Self::QueryOrAlias,
        Self::FetchedTwiceAtOnce,
        Self::Method,
        Self::Status,
        Self::Tunnel,
        Self::Unknown,
    ];

    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| Some(name.as_str()?.into())).unwrap_or_default()
    }

    pub fn label(self) -> &'static str {
        self.words().0
    }

    pub fn remedy(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::FirstRequest => ("First request", "None: every cache must fetch an object once."),
            Self::Evicted => ("Evicted", "A larger cache, or a better policy."),
            Self::RefusedOrPurged => (
                "Refused or purged by Inkling",
                "A larger cache. `inkling status` shows whether these choices gain; `always_keep` overrules them.",
            ),
            Self::ExpiredAndChanged => (
                "Expired, and changed or not revalidated",
                "None if it changes. If not, the origin should send a lifetime and an ETag.",
            ),
            Self::Reload => ("Reload", "The client forbids a hit, or checks a copy of its own. Look at its settings."),
            Self::TooLarge => ("Too large", "Raise `maximum_object_size`."),
            Self::Range => ("Range", "`range_offset_limit none` has Squid fetch and store the whole file."),
            Self::Vary => {
                ("Another variant (Vary)", "Have clients send the same headers, or the origin vary on fewer.")
            }
            Self::Authorization => ("Authorization", "The origin must mark what all users may share as `public`."),
            Self::ForbiddenByOrigin => (
                "Forbidden by the origin",
                "It says `private` or `no-store`. Ask it to change that; overruling it can give one user another's page.",
            ),
            Self::ForbiddenBySquidConf => (
                "Forbidden by squid.conf",
                "Look at `cache`, `store_miss` and `send_hit` rules, and at `minimum_object_size`.",
            ),
            Self::QueryOrAlias => {
                ("Query or alias", "One file comes under many URLs. `inkling setup --aliases` learns to join them.")
            }
            Self::FetchedTwiceAtOnce => {
                ("Fetched twice at once", "`collapsed_forwarding on` has the clients share one fetch.")
            }
            Self::Method => ("Method", "None: Squid stores only replies to GET."),
            Self::Status => ("Status", "None for most errors and temporary redirects."),
            Self::Tunnel => {
                ("Tunnel (HTTPS)", "Squid cannot see into it without ssl-bump. Packages can often come over HTTP.")
            }
            Self::Unknown => ("Unknown", "Inkling's log has the headers that would tell; `inkling setup` adds it."),
        }
    }

    pub(super) fn certain(self) -> Diagnosis {
        self.certain_if(true)
    }

    pub(super) fn likely(self) -> Diagnosis {
        self.certain_if(false)
    }

    pub(super) fn certain_if(self, is_certain: bool) -> Diagnosis {
        Diagnosis { cause: self, is_certain }
    }
}
