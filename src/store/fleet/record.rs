//! One stored request, whole, and the way back from it to a log line.

use rusqlite::Row;

use crate::features::{Access, Circumstance, ContentKind, Place, ReplyKind, UrlKey, Weight};
use crate::log::{Hints, Request, Validator};
use crate::store::outcome::OutcomeRow;
use crate::store::request_row::{Clues, IDS_PER_MS, time_of, unpack};

/// A row of `requests` with its outcome and its URL.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record<'a> {
    pub id: i64,
    pub url_key: i64,
    pub url: &'a str,
    /// A salted hash.
    pub client: u32,
    pub method: &'a str,
    pub result: &'a str,
    pub status: u16,
    pub content_type: &'a str,
    pub kind: Option<ContentKind>,
    pub cacheable: bool,
    pub hit: bool,
    pub whole: bool,
    pub bytes: u64,
    pub object_bytes: u64,
    pub elapsed_ms: u32,
    pub fresh_seconds: Option<u32>,
    pub place: i64,
    pub reply_traits: i64,
}

impl<'a> Record<'a> {
    /// Reads `RequestRow::COLUMNS` and then `LATE_COLUMN`. The URL is left empty.
    pub(in crate::store) fn read(row: &Row<'_>, outcome: &'a OutcomeRow) -> rusqlite::Result<Self> {
        let bytes: i64 = row.get(4)?;
        Ok(Self {
            id: row.get(0)?,
            url_key: row.get(2)?,
            url: "",
            client: row.get::<_, i32>(3)? as u32,
            method: &outcome.method,
            result: &outcome.result,
            status: outcome.status,
            content_type: &outcome.content_type,
            kind: outcome.kind,
            cacheable: outcome.traits.cacheable,
            hit: outcome.traits.hit,
            whole: outcome.traits.whole,
            bytes: bytes as u64,
            object_bytes: row.get::<_, Option<i64>>(7)?.unwrap_or(bytes) as u64,
            elapsed_ms: row.get(5)?,
            fresh_seconds: row.get(8)?,
            place: row.get::<_, Option<i64>>(6)?.unwrap_or(0),
            reply_traits: row.get::<_, Option<i64>>(9)?.unwrap_or(0),
        })
    }

    pub fn id_of(time_ms: i64, sequence: u32) -> i64 {
        time_ms.saturating_mul(IDS_PER_MS).saturating_add(sequence.into())
    }

    /// An id's time, and its number among the requests of that millisecond.
    pub fn split_id(id: i64) -> (i64, u32) {
        (time_of(id), (id % IDS_PER_MS) as u32)
    }

    /// Stands for a URL that the limits have pushed out of `url_features`.
    pub(in crate::store) fn forgotten_url(&self) -> String {
        format!("/forgotten/{:x}", self.url_key)
    }

    pub(in crate::store) fn clues(&self) -> Clues {
        Clues::of_traits(unpack(self.reply_traits)[1])
    }

    pub fn access(&self) -> Access {
        let ([host, directory], [variant, traits]) = (unpack(self.place), unpack(self.reply_traits));
        Access {
            variant,
            weight: Weight::default(),
            validator: Validator((traits >> 1) as u16),
            sent: self.bytes,
            reply: ReplyKind::of(self.status, self.result, traits & 1 != 0),
            circumstance: Circumstance::of(self.result, self.hit, self.clues().hints().is_reload),
            fresh_seconds: self.fresh_seconds,
            url: UrlKey(self.url_key),
            place: Place { host, directory },
            time_ms: time_of(self.id),
            client: self.client,
            bytes: self.object_bytes,
            whole: self.whole,
            elapsed_ms: self.elapsed_ms,
            hit: self.hit,
            kind: self.kind,
        }
    }

    /// The request, which has no client, and its `Access` if it is cacheable.
    pub fn replay(&self) -> (Request<'a>, Option<Access>) {
        let (&Self { url, method, result, status, content_type, bytes, elapsed_ms, .. }, access) =
            (self, self.access());
        let hints = Hints {
            content_length: access.whole.then_some(access.bytes),
            validator: access.validator,
            fetches_whole: access.reply == ReplyKind::PartOfWhole,
            fresh_seconds: access.fresh_seconds,
            ..self.clues().hints()
        };
        let time_ms = access.time_ms;
        let mut request =
            Request { time_ms, elapsed_ms, client: "", result, status, bytes, method, url, content_type, hints };
        request.hints.forbids_storing = !self.cacheable && request.is_cacheable() || hints.needs_authorization;
        (request, self.cacheable.then_some(access))
    }
}
