//! Tells data that is read twice from requests that merely look alike.
//!
//! A request counts as often as the file that has it most often has it. But one match proves
//! nothing, since twin requests can fall either side of a rotation. So a run of matches is an
//! overlap only if it holds two different requests, or if both files begin alike.

use std::hash::BuildHasher;

use anyhow::Result;
use foldhash::quality::FixedState;
use hashbrown::HashMap;

use super::Request;
use super::request::OwnedRequest;

/// Whether a request matches one from earlier data that no other request has matched yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seen {
    No,
    Elsewhere,
    /// In a copy of the same file, which needs no further proof.
    InCopy,
}

/// Applies the rule to one stream of requests.
#[derive(Default)]
pub struct Overlap {
    /// A run of one request, repeated this often, that has yet to prove an overlap.
    held: Option<(OwnedRequest, u64)>,
    is_proven: bool,
    dropped: u64,
}

impl Overlap {
    /// Hands `request` to `deliver`, drops it, or holds it until the next one decides.
    #[inline]
    pub fn pass(
        &mut self,
        request: &Request,
        seen: Seen,
        mut deliver: impl FnMut(&Request) -> Result<()>,
    ) -> Result<()> {
        match (seen, &mut self.held) {
            (Seen::No, _) => {
                self.finish(&mut deliver)?;
                return deliver(request);
            }
            (Seen::Elsewhere, None) if !self.is_proven => self.held = Some((OwnedRequest::new(request), 1)),
            (Seen::Elsewhere, Some((held, count))) if held.get() == *request => *count += 1,
            _ => {
                self.dropped += 1 + self.held.take().map_or(0, |(_, count)| count);
                self.is_proven = true;
            }
        }
        Ok(())
    }

    /// Ends the run, and hands out what was held. Call it at the end of the stream.
    #[inline]
    pub fn finish(&mut self, mut deliver: impl FnMut(&Request) -> Result<()>) -> Result<()> {
        self.is_proven = false;
        match self.held.take() {
            Some((held, count)) => (0..count).try_for_each(|_| deliver(&held.get())),
            None => Ok(()),
        }
    }

    /// How many requests were dropped as read before.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }
}

/// Files are merged in time order, so a request's double is near. This many requests, and up to
/// twice as many, are remembered to allow for disorder and clock steps. It just fits a table size.
const GENERATION: usize = 450_000;

/// The requests lately read from several files.
#[derive(Default)]
pub struct Recent {
    young: HashMap<u64, Occurrences>,
    old: HashMap<u64, Occurrences>,
    /// How often a request has come from each file but the first that had it.
    repeats: HashMap<(u64, u32), u32>,
}

#[derive(Clone, Copy)]
struct Occurrences {
    first_file: u32,
    in_first_file: u32,
    most: u32,
}

impl Recent {
    /// Counts `request` for `file`. If another file has had it as often, gives the first such file.
    pub fn add(&mut self, request: &Request, file: usize) -> Option<usize> {
        if self.young.len() >= GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.repeats.retain(|(identity, _), _| self.old.contains_key(identity));
        }
        let Request { time_ms, elapsed_ms, client, status, bytes, method, url, .. } = request;
        let identity = FixedState::default().hash_one((time_ms, elapsed_ms, client, status, bytes, method, url));
        let file = file as u32;
        let new = Occurrences { first_file: file, in_first_file: 0, most: 0 };
        let tally = self.young.entry(identity).or_insert_with(|| self.old.get(&identity).copied().unwrap_or(new));
        let count = if tally.first_file == file {
            &mut tally.in_first_file
        } else {
            self.repeats.entry((identity, file)).or_default()
        };
        *count = count.saturating_add(1);
        let is_match = *count <= tally.most;
        tally.most = tally.most.max(*count);
        is_match.then_some(tally.first_file as usize)
    }
}
