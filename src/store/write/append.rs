//! Adds rows to `requests`, each once.
//!
//! A line is a duplicate if a stored request looks the same and no other line has claimed that one.
//! So data read twice counts once, while two identical lines count as two. `ingest` keeps its claims
//! in a temporary table. The daemon's must outlive a crash between two identical lines, so they are
//! the `followed` column.

use anyhow::Result;
use rusqlite::Connection;

use super::Added;
use super::batch::{Batch, Fate, Pending};
use super::totals::hour_of;
use crate::features::KeyMap;
use crate::store::bulk::{self, Binder};
use crate::store::outcome::OutcomeRow;
use crate::store::request_row::{IDS_PER_MS, RequestRow, first_id};
use crate::store::state::State;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reader {
    Ingest,
    Daemon,
}

/// What two lines must share, besides their time, to be one request. Two of Squid's logs of the same
/// traffic agree on these.
type Likeness = (i64, i32, i64, u32, String, u16);

/// Lives for one transaction.
pub struct Appender {
    reader: Reader,
    /// The highest id when the transaction began, and now.
    newest_before: i64,
    newest: i64,
    expired_until: i64,
    /// Whether every cacheable request so far came after all that were stored.
    pub in_order: bool,
    pub added: Added,
    /// The duplicates so far, for as long as they are all one request.
    lone_match: Option<Batch>,
}

impl Appender {
    pub fn new(db: &Connection, reader: Reader, state: &State) -> Result<Self> {
        if reader == Reader::Ingest {
            db.execute_batch("DROP TABLE IF EXISTS temp.claimed; CREATE TEMP TABLE claimed (id INTEGER PRIMARY KEY)")?;
        }
        Ok(Self {
            reader,
            newest_before: state.newest_id,
            newest: state.newest_id,
            expired_until: state.expired_until_id,
            in_order: true,
            added: Added::default(),
            lone_match: (reader == Reader::Ingest).then(|| Batch::new(0)),
        })
    }

    /// Stores a sorted batch, and marks each request with its fate.
    pub fn append(&mut self, db: &Connection, batch: &mut Batch) -> Result<()> {
        let outcome_ids = batch.outcomes.iter_mut().map(|outcome| outcome.intern(db)).collect::<Result<Vec<_>>>()?;
        let (mut claims, mut previous) = (Vec::new(), 0);
        for moment in batch.requests.chunk_by_mut(|a, b| a.row.access.time_ms == b.row.access.time_ms) {
            let first = first_id(moment[0].row.access.time_ms);
            let free = self.first_free_id(db, first)?;
            let is_old = first <= self.newest_before;
            if is_old && free > first {
                self.claim_twins(db, [first, free - 1], moment, &batch.outcomes, &mut claims)?;
            }
            for request in moment.iter_mut().filter(|request| request.fate != Fate::Duplicate) {
                previous = free.max(previous + 1);
                if previous > free && previous % IDS_PER_MS == 0 {
                    previous = self.first_free_id(db, previous)?;
                }
                (request.row.id, request.row.outcome_id) = (previous, outcome_ids[request.outcome]);
                let restored = first <= self.expired_until && was_expired(db, request)?;
                request.fate = if restored { Fate::Restored } else { Fate::New };
                let is_late = previous < self.newest || restored;
                self.in_order &= !(is_late && batch.outcomes[request.outcome].traits.cacheable);
                if is_old && self.reader == Reader::Ingest {
                    claims.push(previous);
                }
            }
        }
        self.newest = self.newest.max(previous);
        self.note_matches(batch);
        self.insert(db, batch)?;
        self.save_claims(db, &claims)
    }

    /// Takes back the verdict on duplicates that were all one request among others that were new.
    /// As in the log reader, that proves no overlap: twins can fall either side of a rotation.
    pub fn take_back_lone_match(&mut self) -> Option<Batch> {
        let twins = self.lone_match.take().filter(|twins| !twins.is_empty() && self.added.requests > 0)?;
        (self.added.duplicates, self.newest_before) = (0, -1);
        Some(twins)
    }

    fn note_matches(&mut self, batch: &Batch) {
        for request in batch.requests.iter().filter(|request| request.fate == Fate::Duplicate) {
            self.lone_match.take_if(|twins| {
                twins.is_full() || twins.requests.first().is_some_and(|first| first.row.access != request.row.access)
            });
            let Some(twins) = &mut self.lone_match else { return };
            twins.copy(batch, request);
        }
    }

    /// The id after the last one used in the millisecond that starts at `first`. A millisecond with
    /// no id left spills into the next.
    #[inline]
    fn first_free_id(&self, db: &Connection, mut first: i64) -> Result<i64> {
        while first <= self.newest {
            if self.newest + 1 < first + IDS_PER_MS {
                return Ok(self.newest + 1);
            }
            let mut statement = db.prepare_cached("SELECT max(id) FROM requests WHERE id >= ? AND id < ?")?;
            match statement.query_row([first, first + IDS_PER_MS], |row| row.get::<_, Option<i64>>(0))? {
                Some(last) if last + 1 == first + IDS_PER_MS => first += IDS_PER_MS,
                last => return Ok(last.map_or(first, |last| last + 1)),
            }
        }
        Ok(first)
    }

    fn claim_twins(
        &self,
        db: &Connection,
        ids: [i64; 2],
        moment: &mut [Pending],
        outcomes: &[OutcomeRow],
        claims: &mut Vec<i64>,
    ) -> Result<()> {
        let mut unmatched: KeyMap<Likeness, Vec<&mut Pending>> = KeyMap::default();
        for request in moment.iter_mut().rev() {
            let (RequestRow { access, .. }, outcome) = (request.row, &outcomes[request.outcome]);
            let likeness = (
                access.url.0,
                access.client as i32,
                access.sent as i64,
                access.elapsed_ms,
                outcome.method.clone(),
                outcome.status,
            );
            unmatched.entry(likeness).or_default().push(request);
        }
        let mut statement = db.prepare_cached(match self.reader {
            Reader::Ingest => {
                "SELECT url_key, client, bytes, elapsed_ms, method, status, id
                 FROM requests CROSS JOIN outcomes USING (outcome_id)
                 WHERE id BETWEEN ? AND ? AND id NOT IN temp.claimed"
            }
            Reader::Daemon => {
                "SELECT url_key, client, bytes, elapsed_ms, method, status, id
                 FROM requests CROSS JOIN outcomes USING (outcome_id)
                 WHERE id BETWEEN ? AND ? AND NOT followed"
            }
        })?;
        let mut stored = statement.query(ids)?;
        while let Some(row) = stored.next()? {
            if let Some(twin) = unmatched.get_mut(&Likeness::try_from(row)?).and_then(Vec::pop) {
                twin.fate = Fate::Duplicate;
                claims.push(row.get(6)?);
            }
        }
        Ok(())
    }

    fn insert(&mut self, db: &Connection, batch: &Batch) -> Result<()> {
        let requests: Vec<&Pending> = batch.requests.iter().filter(|request| request.fate != Fate::Duplicate).collect();
        self.added.duplicates += (batch.len() - requests.len()) as u64;
        self.added.requests += requests.len() as u64;
        self.added.cacheable += batch.stored_cacheable().count() as u64;
        let insert = ["INSERT OR FAIL INTO requests", &columns(), ""];
        Ok(bulk::insert(db, insert, &requests, |row, request| bind(row, batch, request, self.reader))?)
    }

    fn save_claims(&self, db: &Connection, claims: &[i64]) -> Result<()> {
        match self.reader {
            Reader::Ingest => {
                bulk::insert(db, ["INSERT OR IGNORE INTO temp.claimed", "id", ""], claims, |row, id| row.push(id))?;
            }
            Reader::Daemon => {
                let mut statement = db.prepare_cached("UPDATE requests SET followed = 1 WHERE id = ?")?;
                claims.iter().try_for_each(|id| statement.execute([id]).map(drop))?;
            }
        }
        Ok(())
    }
}

fn columns() -> String {
    format!("{}, uncacheable_url, followed, {}", RequestRow::COLUMNS, RequestRow::LATE_COLUMN)
}

fn bind(row: &mut Binder<'_, '_>, batch: &Batch, request: &Pending, reader: Reader) -> rusqlite::Result<()> {
    let cacheable = batch.is_cacheable(request);
    request.row.bind(row, cacheable)?;
    row.push((!cacheable).then(|| batch.url(request)))?;
    row.push(reader == Reader::Daemon)?;
    row.push(request.row.reply_traits())
}

/// Takes the request for one that retention deleted, if its hour lacks any.
fn was_expired(db: &Connection, request: &Pending) -> Result<bool> {
    let sql = "UPDATE hourly_totals SET expired_requests = expired_requests - 1
               WHERE hour_start_ms = ? AND expired_requests > 0";
    Ok(db.prepare_cached(sql)?.execute([hour_of(request.row.access.time_ms)])? > 0)
}
