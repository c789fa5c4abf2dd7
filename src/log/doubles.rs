//! One request on two lines: in Inkling's log and in Squid's own, or twice in a file that two `access_log` lines share.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::Request;

/// How many lines may wait for their other half. Two log daemons write in turns of some kilobytes.
const MAX_WAITING: usize = 1 << 16;

/// What both lines say, also where one format has whole seconds and lacks the duration.
pub fn likeness(request: &Request<'_>) -> u64 {
    let Request { time_ms, client, result, status, bytes, method, .. } = *request;
    hash((time_ms.div_euclid(1000), client, result, status, bytes, method, request.asked_as().split('?').next()))
}

fn hash(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

/// Requests whose second line is yet to come, in two generations.
#[derive(Default)]
pub struct Halves([HashMap<u64, u32>; 2]);

impl Halves {
    pub fn add(&mut self, request: &Request<'_>) {
        if self.0[0].len() >= MAX_WAITING {
            self.0[1] = std::mem::take(&mut self.0[0]);
        }
        *self.0[0].entry(likeness(request)).or_default() += 1;
    }

    /// Whether this line completes one.
    pub fn take(&mut self, request: &Request<'_>) -> bool {
        if self.0[0].is_empty() {
            return false;
        }
        let likeness = likeness(request);
        let mut waiting = self.0.iter_mut().filter_map(|generation| generation.get_mut(&likeness));
        waiting.find(|count| **count > 0).map(|count| *count -= 1).is_some()
    }
}

/// Whether a file's first requests, each given with its line, come in pairs. Equal lines may also be
/// equal requests, so they count only where `squid.conf` names the file twice.
pub fn come_in_pairs(requests: &[(u64, &[u8])], is_named_twice: bool) -> bool {
    let form = |line: &[u8]| {
        let words = || line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        hash((words().count(), words().next().map(<[u8]>::len)))
    };
    let mut groups: HashMap<u64, Vec<u64>> = HashMap::default();
    requests.iter().for_each(|&(likeness, line)| groups.entry(likeness).or_default().push(form(line)));
    let is_paired = |forms: &&Vec<u64>| {
        forms.len().is_multiple_of(2) && (is_named_twice || forms.iter().any(|form| *form != forms[0]))
    };
    let paired = groups.values().filter(is_paired).count();
    paired >= 3 && paired * 2 > groups.len()
}
