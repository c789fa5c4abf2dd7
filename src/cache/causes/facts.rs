//! What one log line says that bears on why it was a miss.

use super::Cause;
use crate::features::Access;
use crate::log::{Request, Validator};
use crate::policy::Limit;

#[derive(Clone, Copy, Debug)]
pub struct Facts {
    /// Also for a `GET` that is not cacheable.
    pub access: Access,
    /// What the request is by its very kind, whatever came before.
    pub(super) kind: Option<Cause>,
    /// Why this reply may not be stored.
    pub(super) ban: Option<Cause>,
    pub(super) is_refused: bool,
    pub(super) is_cut: bool,
    pub(super) hides_variants: bool,
    /// The line is from Inkling's log, which has the headers.
    pub(super) has_headers: bool,
    pub has_verdict: bool,
    pub origin_bytes: u64,
}

impl Facts {
    /// `access` is there if the request is cacheable. `None` for a denial, which is neither a hit nor a miss.
    pub fn of(request: &Request<'_>, access: Option<&Access>) -> Option<Self> {
        let hints = &request.hints;
        let kind = match (request.method, request.status) {
            _ if access.is_some() => None,
            _ if request.is_denied() => return None,
            // A bumped tunnel is logged without a result, and then each request in it.
            ("CONNECT", _) if !request.result.contains("NONE") => Some(Cause::Tunnel),
            ("GET", 401) => Some(Cause::Authorization),
            ("GET" | "" | "NONE", _) if !request.has_storable_status() => Some(Cause::Status),
            ("GET", _) if request.is_unserved() || !request.names_an_object() => Some(Cause::Unknown),
            ("GET", _) => None,
            _ => Some(Cause::Method),
        };
        let access = match (access, kind) {
            (Some(access), _) => *access,
            (None, None) => Access::of_any(request, 0),
            (None, Some(_)) => {
                Access { hit: request.is_hit() && !request.result.starts_with("UDP"), ..Access::default() }
            }
        };
        let limit = hints.limit.and_then(Limit::parse);
        Some(Self {
            access,
            kind,
            ban: hints.forbids_storing.then_some(if hints.needs_authorization {
                Cause::Authorization
            } else {
                Cause::ForbiddenByOrigin
            }),
            // A reply that does not state its size passes every rung.
            is_refused: limit.is_some_and(|limit| !limit.allows(hints.content_length.unwrap_or(0))),
            is_cut: request.url.ends_with('?'),
            hides_variants: hints.varies_by_unlogged,
            has_headers: hints.limit.is_some() && hints.validator != Validator::UNKNOWN,
            has_verdict: limit.is_some(),
            origin_bytes: if hints.fetches_whole { request.bytes.max(access.bytes) } else { request.bytes },
        })
    }

    /// Whether it is a `GET` of an object, which a cache model should be told of.
    pub fn is_for_object(&self) -> bool {
        self.kind.is_none()
    }

    pub fn may_be_stored(&self) -> bool {
        self.ban.is_none() && !self.is_refused
    }
}
