//! How a request is laid out in the `requests` table.

use rusqlite::{Result, Row};

use super::bulk::Binder;
use super::fleet::Record;
use super::outcome::OutcomeRow;
use crate::features::{Access, ReplyKind};
use crate::log::Hints;
use crate::policy::Limit;

/// The low bits of an id, which number the requests of one millisecond.
const SEQUENCE_BITS: u32 = 20;
pub const IDS_PER_MS: i64 = 1 << SEQUENCE_BITS;
/// In the year 2248, with room left for ids that spill over.
pub const LATEST_TIME_MS: i64 = (i64::MAX >> SEQUENCE_BITS) - 1_000_000;

pub fn first_id(time_ms: i64) -> i64 {
    time_ms.clamp(0, LATEST_TIME_MS) << SEQUENCE_BITS
}

pub fn time_of(id: i64) -> i64 {
    id >> SEQUENCE_BITS
}

/// Two numbers in one column. Each column costs `ingest` time, even where it costs no space.
pub fn pack([high, low]: [u32; 2]) -> i64 {
    i64::from(high) << 32 | i64::from(low)
}

pub fn unpack(packed: i64) -> [u32; 2] {
    [(packed >> 32) as u32, packed as u32]
}

/// A row's numbers.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestRow {
    pub id: i64,
    pub outcome_id: i64,
    /// An uncacheable request has no place, and `bytes` is what was sent.
    pub access: Access,
    pub clues: Clues,
}

/// What else Inkling's log says that tells the cause of a miss.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clues(u8);

impl Clues {
    pub fn of(hints: &Hints<'_>) -> Self {
        let limit = hints.limit.and_then(Limit::parse);
        let is_refused = limit.is_some_and(|limit| !limit.allows(hints.content_length.unwrap_or(0)));
        let clues = [
            hints.limit.is_some(),
            limit.is_some(),
            is_refused,
            hints.is_reload,
            hints.needs_authorization,
            hints.varies_by_unlogged,
        ];
        Self(clues.into_iter().rev().fold(0, |bits, clue| bits << 1 | u8::from(clue)))
    }

    /// From the low half of `reply_traits`.
    pub fn of_traits(traits: u32) -> Self {
        Self((traits >> 17) as u8)
    }

    /// A limit comes back as `none` if it refused the reply, and otherwise as `any`.
    pub fn hints(self) -> Hints<'static> {
        let [has_limit, has_verdict, is_refused, is_reload, needs_authorization, varies_by_unlogged] =
            std::array::from_fn(|bit| self.0 >> bit & 1 != 0);
        let limit = has_limit.then_some(if is_refused {
            "none"
        } else if has_verdict {
            "any"
        } else {
            ""
        });
        Hints { limit, is_reload, needs_authorization, varies_by_unlogged, ..Hints::default() }
    }
}

impl RequestRow {
    /// The table's first columns. In any other order, SQLite would copy each value once more.
    pub const COLUMNS: &str = "id, outcome_id, url_key, client, bytes, elapsed_ms, place, object_bytes, fresh_seconds";
    /// The column after those that `append` adds.
    pub const LATE_COLUMN: &str = "reply_traits";

    pub fn bind(&self, row: &mut Binder<'_, '_>, cacheable: bool) -> Result<()> {
        let access = &self.access;
        row.push(self.id)?;
        row.push(self.outcome_id)?;
        row.push(access.url.0)?;
        row.push(access.client as i32)?;
        row.push(access.sent as i64)?;
        row.push(access.elapsed_ms)?;
        row.push(cacheable.then(|| pack([access.place.host, access.place.directory])))?;
        row.push((access.bytes != access.sent).then_some(access.bytes as i64))?;
        row.push(access.fresh_seconds)
    }

    /// The variant, the clues, the validator, and whether a part brought the whole. `None` for a reply with none of them.
    pub fn reply_traits(&self) -> Option<i64> {
        let Access { variant, validator, reply, .. } = self.access;
        let packed = pack([
            variant,
            u32::from(self.clues.0) << 17 | u32::from(validator.0) << 1 | u32::from(reply == ReplyKind::PartOfWhole),
        ]);
        (packed != 0).then_some(packed)
    }

    /// Reads `COLUMNS` and then `LATE_COLUMN`.
    pub fn read(row: &Row<'_>, outcome_id: i64, outcome: &OutcomeRow) -> Result<Self> {
        let record = Record::read(row, outcome)?;
        Ok(Self { id: record.id, outcome_id, access: record.access(), clues: record.clues() })
    }
}
