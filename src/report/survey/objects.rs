//! The counts for single URLs. They cost as much as all the rest, so they have a thread of their own.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::misses::{Misses, Writer};
use super::repeats::{Repeats, UrlNotes};
use super::sample::Sampler;
use super::{Ranking, Traffic};
use crate::cache::Facts;
use crate::log::Request;
use crate::threads::result_of;

/// Some 100 MB of URLs, in a number that just fits a table size.
const MAX_URLS: usize = 450_000;
const BATCH_REQUESTS: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;

pub struct Objects {
    pub urls: Ranking<UrlNotes>,
    pub repeats: Repeats,
    pub sampler: Sampler,
    pub misses: Misses,
    /// The largest reply that was a hit.
    pub largest_hit: u64,
}

#[derive(Default)]
struct Batch {
    urls: String,
    visits: Vec<Visit>,
}

struct Visit {
    url_length: usize,
    traffic: Traffic,
    facts: Facts,
    role: Role,
    is_range: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Cacheable,
    /// Its query is cut, so it is simulated but says nothing of its URL.
    Simulated,
    Counted,
    /// It has no URL, only a cause.
    Tunnel,
}

pub struct ObjectCounter {
    batch: Batch,
    batches: SyncSender<Batch>,
    worker: JoinHandle<Objects>,
}

impl ObjectCounter {
    pub fn start(writer: Writer) -> Self {
        let (batches, received) = sync_channel::<Batch>(8);
        let worker = thread::spawn(move || {
            let mut objects = Objects {
                urls: Ranking::new(MAX_URLS),
                repeats: Repeats::default(),
                sampler: Sampler::default(),
                misses: Misses::new(writer),
                largest_hit: 0,
            };
            received.iter().for_each(|batch| objects.count(&batch));
            objects
        });
        Self { batch: Batch::default(), batches, worker }
    }

    pub fn add(&mut self, request: &Request, traffic: Traffic, facts: Facts, role: Role) {
        self.batch.urls.push_str(request.url);
        self.batch.visits.push(Visit {
            url_length: request.url.len(),
            traffic,
            facts,
            role,
            is_range: request.status == 206,
        });
        if self.batch.visits.len() == BATCH_REQUESTS || self.batch.urls.len() > BATCH_BYTES {
            self.flush();
        }
    }

    pub fn finish(mut self) -> Objects {
        self.flush();
        drop(self.batches);
        result_of(self.worker.join())
    }

    fn flush(&mut self) {
        // This fails only if the worker has, which `finish` passes on.
        self.batches.send(std::mem::take(&mut self.batch)).ok();
    }
}

impl Objects {
    fn count(&mut self, batch: &Batch) {
        let mut rest = batch.urls.as_str();
        for visit in &batch.visits {
            let name;
            (name, rest) = rest.split_at(visit.url_length);
            let (access, mut size) = (&visit.facts.access, 0);
            if visit.role != Role::Tunnel {
                let url = self.urls.add(name, visit.traffic);
                if visit.role == Role::Cacheable {
                    let (had_hit, is_excused) = (url.traffic.hits > visit.traffic.hits, visit.facts.has_verdict);
                    self.repeats.observe(access, &mut url.notes, had_hit, is_excused, visit.is_range);
                    self.largest_hit = self.largest_hit.max(visit.traffic.hit_bytes);
                }
                size = url.notes.size;
            }
            match visit.role {
                Role::Cacheable => self.sampler.offer(access),
                Role::Simulated => self.sampler.offer(&access.with_cut_query()),
                _ => {}
            }
            self.misses.add(name, &visit.facts, size);
        }
    }
}
