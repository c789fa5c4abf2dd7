//! The counts for single URLs. They cost as much as all the rest, so they have a thread of their own.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::repeats::{Repeats, UrlNotes};
use super::sample::Sampler;
use super::{Ranking, Traffic};
use crate::features::Access;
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
    access: Option<Access>,
    /// Its query is cut, so it is simulated but says nothing of its URL.
    is_cut: bool,
    /// Inkling told Squid not to store it.
    was_refused: bool,
}

pub struct ObjectCounter {
    batch: Batch,
    batches: SyncSender<Batch>,
    worker: JoinHandle<Objects>,
}

impl ObjectCounter {
    pub fn start() -> Self {
        let (batches, received) = sync_channel::<Batch>(8);
        let worker = thread::spawn(move || {
            let mut objects = Objects {
                urls: Ranking::new(MAX_URLS),
                repeats: Repeats::default(),
                sampler: Sampler::new(),
                largest_hit: 0,
            };
            received.iter().for_each(|batch| objects.count(&batch));
            objects
        });
        Self { batch: Batch::default(), batches, worker }
    }

    pub fn add(&mut self, request: &Request, traffic: Traffic, access: Option<&Access>, cut_query: Option<Access>) {
        self.batch.urls.push_str(request.url);
        self.batch.visits.push(Visit {
            url_length: request.url.len(),
            traffic,
            access: access.copied().or(cut_query),
            is_cut: cut_query.is_some(),
            was_refused: request.hints.limit.is_some_and(|limit| !limit.is_empty()),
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
            let url = self.urls.add(name, visit.traffic);
            visit.access.iter().for_each(|access| self.sampler.offer(access));
            if let Some(access) = visit.access.as_ref().filter(|_| !visit.is_cut) {
                self.repeats.observe(access, &mut url.notes, url.traffic.hits > visit.traffic.hits, visit.was_refused);
                self.largest_hit = self.largest_hit.max(visit.traffic.hit_bytes);
            }
        }
    }
}
