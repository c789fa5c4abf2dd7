//! Learns which URLs are one object, and gives those one store ID. No I/O and no clock.
//!
//! The evidence is a keyed hash of copies that Squid holds. A rule on parameters joins only those files that
//! have themselves been the same under several values. `docs/aliases.md` says what that guarantees.

mod book;
mod evidence;
mod exchange;
mod joining;
mod rule;
mod slots;
#[cfg(test)]
mod tests;
mod url;

use std::collections::VecDeque;

pub use book::RuleBook;
pub use evidence::{Content, Reading};
pub use exchange::{export_json, export_patterns, read_export, write_export};
pub use joining::{Decision, StoreId};
pub use rule::{Evidence, Rule, Savings, State, Summary};
use siphasher::sip128::SipHasher24;
use xxhash_rust::xxh3::xxh3_128;

use self::evidence::Subject;
use self::joining::Asked;
use self::slots::{KeySet, Slots};

/// Every store ID's host ends so. No such name can exist, and Squid denies it to clients.
pub const ID_DOMAIN: &str = ".inkling.invalid";
/// IDs under this are revalidated on each request.
pub const JUDGED_DOMAIN: &str = ".judged.inkling.invalid";

pub struct Aliases {
    pub book: RuleBook,
    /// Keyed by the control port's secret, so that nobody can make two bodies or two URLs hash alike.
    hasher: SipHasher24,
    /// The files that a rule may join.
    proven: KeySet,
    unsaved_proofs: Vec<u64>,
    /// URLs, files and values that have been met.
    seen: KeySet,
    /// The latest URL of each path or file name.
    latest: Slots<String>,
    subjects: Slots<Subject>,
    /// Requests that the log has yet to show.
    asked: Slots<Asked>,
    readings: VecDeque<Reading>,
    now_ms: i64,
    /// What the daemon is to log.
    pub announcements: Vec<String>,
}

impl Aliases {
    pub fn new(secret: &str, book: RuleBook, proofs: impl IntoIterator<Item = u64>) -> Self {
        let mut proven = KeySet::default();
        proofs.into_iter().for_each(|key| _ = proven.insert(key));
        Self {
            book,
            hasher: SipHasher24::new_with_key(&xxh3_128(format!("aliases {secret}").as_bytes()).to_le_bytes()),
            proven,
            unsaved_proofs: Vec::new(),
            seen: KeySet::default(),
            latest: Slots::default(),
            subjects: Slots::default(),
            asked: Slots::default(),
            readings: VecDeque::new(),
            now_ms: 0,
            announcements: Vec::new(),
        }
    }

    /// For the bodies of copies.
    pub fn hasher(&self) -> SipHasher24 {
        self.hasher
    }

    pub fn summary(&self) -> Summary {
        Summary { copies_waiting: self.readings.len(), ..Summary::of(&self.book) }
    }

    /// Each with its cell. A newer proof takes the place of an older one in the same cell.
    pub fn take_unsaved_proofs(&mut self) -> Vec<(u32, u64)> {
        self.unsaved_proofs.drain(..).map(|key| (KeySet::cell(key) as u32, key)).collect()
    }

    fn key(&self, parts: impl std::hash::Hash) -> u64 {
        std::hash::BuildHasher::hash_one(&xxhash_rust::xxh3::Xxh3Builder::new().with_seed(self.hasher.keys().0), parts)
    }
}
