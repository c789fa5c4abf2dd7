//! One rule: which URLs it covers, on what evidence, and what it has saved.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::RuleBook;
use super::url::Url;

/// After this long, a counter-example no longer stands in the way. Most are files that simply changed.
const BAR_MS: i64 = 7 * 86_400_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Parameter,
    Signature,
    Mirror,
}

/// Of two changes at once, the later in this order wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// Too little evidence so far. Not saved.
    #[default]
    Learning,
    /// A counter-example came before any rule. Not saved.
    Barred,
    Active,
    Proposed,
    Retired,
    Rejected,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Evidence {
    /// Files that were the same under several URLs.
    pub files: u64,
    pub comparisons: u64,
    /// Comparisons whose values had not been met before.
    pub new_values: u64,
    pub audits: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Savings {
    pub fetches: u64,
    pub bytes: u64,
}

impl Savings {
    pub(super) fn add(&mut self, bytes: u64) {
        *self = [*self, Self { fetches: 1, bytes }].into_iter().sum();
    }
}

impl std::iter::Sum for Savings {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| Self {
            fetches: sum.fetches.saturating_add(one.fetches),
            bytes: sum.bytes.saturating_add(one.bytes),
        })
    }
}

impl fmt::Display for Savings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} fetches ({})", crate::text::count(self.fetches), crate::text::size(self.bytes))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Rule {
    /// Zero until it is saved.
    pub number: i64,
    pub kind: Kind,
    pub state: State,
    /// A URL that ends in `/`.
    pub folder: String,
    /// The names of those that are dropped, in the order in which URLs have them.
    pub parameters: Vec<String>,
    /// The folder that a mirror rule joins with `folder`.
    pub other_folder: String,
    /// Squid asks the origin on each request, which so still checks the signature.
    pub origin_judges: bool,
    pub evidence: Evidence,
    pub saved: Savings,
    /// The most that it would have saved while it was not in use.
    pub could_save: Savings,
    /// A URL without its query.
    pub counter_example: Option<String>,
    pub changed_ms: i64,
    /// A part of each ID. With a new one, all that the rule has stored is out of reach.
    #[serde(skip)]
    pub version: u64,
    /// Counts changes of state, so that the daemon's and the administrator's can be merged.
    #[serde(skip)]
    pub revision: i64,
    /// New URLs since the last audit that could compare anything.
    #[serde(skip)]
    pub unaudited: u32,
}

impl Rule {
    pub fn is_saved(&self) -> bool {
        self.state > State::Barred
    }

    pub(super) fn is_live(&self) -> bool {
        matches!(self.state, State::Learning | State::Proposed | State::Active)
    }

    /// Whether this proxy uses it, or has evidence of its own for it.
    pub fn is_vouched_for(&self) -> bool {
        self.state == State::Active || (self.state == State::Proposed && self.evidence.files > 0)
    }

    pub fn bytes_at_stake(&self) -> u64 {
        self.saved.bytes.saturating_add(self.could_save.bytes)
    }

    /// Whether it was ended by a counter-example that still counts.
    pub(super) fn bars(&self, now_ms: i64) -> bool {
        matches!(self.state, State::Barred | State::Retired) && now_ms.saturating_sub(self.changed_ms) < BAR_MS
    }

    pub(super) fn identity(&self) -> (&str, &[String], &str) {
        (&self.folder, &self.parameters, &self.other_folder)
    }

    pub(super) fn folders(&self) -> impl Iterator<Item = &str> {
        [&*self.folder, &*self.other_folder].into_iter().filter(|folder| !folder.is_empty())
    }

    pub(super) fn drops(&self, name: &str) -> bool {
        self.parameters.iter().any(|dropped| dropped == name)
    }

    pub(super) fn change(&mut self, state: State, now_ms: i64) {
        (self.state, self.changed_ms, self.revision) = (state, now_ms, self.revision + 1);
    }

    /// What is left of a URL that the rule covers: the same text for all URLs of one file.
    pub(super) fn file_of(&self, url: &Url<'_>) -> Option<String> {
        let rest = self.folders().find_map(|folder| url.location.strip_prefix(folder))?;
        if self.kind == Kind::Mirror {
            return url.package().map(|_| rest.into());
        }
        let dropped = url.parameters.iter().filter(|parameter| self.drops(parameter.name));
        let is_covered = dropped.filter(|parameter| parameter.can_be_dropped()).count() == self.parameters.len()
            && (self.kind == Kind::Signature || !url.looks_signed());
        let kept = url.parameters.iter().map(|parameter| if self.drops(parameter.name) { "" } else { parameter.text });
        is_covered.then(|| format!("{}?{}", url.location, kept.collect::<Vec<_>>().join("&")))
    }

    /// What whoever approves it must know.
    pub fn risk(&self) -> &'static str {
        match self.kind {
            Kind::Mirror => {
                "Either host can replace the other's packages, and a hostile one can imitate a mirror until it is \
                 trusted. Approve only hosts that you trust."
            }
            Kind::Signature if self.origin_judges => "None beyond a parameter's: the origin checks each signature.",
            Kind::Signature => {
                "The origin is not asked on a hit, so a forged or expired signature gets the file. Approve it only \
                 if every client of this proxy may have every file in that folder."
            }
            Kind::Parameter => {
                "If a new value ever stands for new content, as a version number does, clients get the old file until \
                 an audit finds that."
            }
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Mirror => write!(f, "packages of {} and {}", self.folder, self.other_folder),
            _ => write!(f, "{} without {}", self.folder, self.parameters.join(", ")),
        }
    }
}

/// All rules in sum. `status --json` prints this.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    pub active: usize,
    pub proposed: usize,
    pub retired: usize,
    pub saved: Savings,
    pub could_save: Savings,
    /// Copies that the daemon is yet to compare.
    pub copies_waiting: usize,
}

impl Summary {
    pub fn of(book: &RuleBook) -> Self {
        let [active, proposed, retired] = [State::Active, State::Proposed, State::Retired]
            .map(|state| book.saved().filter(|rule| rule.state == state).count());
        let could_save = book.saved().filter(|rule| rule.is_live()).map(|rule| rule.could_save).sum();
        Self {
            active,
            proposed,
            retired,
            saved: book.saved().map(|rule| rule.saved).sum(),
            could_save,
            copies_waiting: 0,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { active, proposed, retired, saved, could_save, .. } = self;
        write!(f, "{active} rules active, {proposed} proposed, {retired} retired; saved {saved}")?;
        if could_save.fetches > 0 { write!(f, "; could have saved at most {could_save} more") } else { Ok(()) }
    }
}
