//! Whether a request is within a cache's reach, and if not, why.

use serde::Serialize;

use crate::log::Request;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Reach {
    Cacheable,
    Tunnel,
    CutQuery,
    Forbidden,
    Method,
    Status,
    Denied,
    Other,
}

impl Reach {
    /// In the order of their discriminants.
    pub const ALL: [Self; 8] = [
        Self::Cacheable,
        Self::Tunnel,
        Self::CutQuery,
        Self::Forbidden,
        Self::Method,
        Self::Status,
        Self::Denied,
        Self::Other,
    ];

    pub fn of_uncacheable(request: &Request) -> Self {
        match (request.method, request.status) {
            _ if request.is_denied() => Self::Denied,
            ("CONNECT", _) => Self::Tunnel,
            _ if request.result.starts_with("UDP") || request.url.starts_with("error:") => Self::Other,
            ("GET", _) if !request.has_storable_status() => Self::Status,
            ("GET", _) if request.url.ends_with('?') => Self::CutQuery,
            ("GET", _) if request.hints.forbids_storing => Self::Forbidden,
            ("GET" | "", _) => Self::Other,
            _ => Self::Method,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Cacheable => "Cacheable",
            Self::Tunnel => "Tunnels (HTTPS)",
            Self::CutQuery => "Query cut from the log",
            Self::Forbidden => "Marked private or no-store",
            Self::Method => "POST and other methods",
            Self::Status => "Errors and temporary redirects",
            Self::Denied => "Denials and challenges",
            Self::Other => "Squid's own and peer messages",
        }
    }
}
