//! Counts what happened, in one pass and bounded memory. Clients and users are not counted.

mod misses;
mod objects;
mod ranking;
mod reach;
mod repeats;
mod sample;
mod timeline;
mod totals;
mod traffic;

pub use self::misses::{MissCause, Misses, Writer};
pub use self::objects::Objects;
use self::objects::{ObjectCounter, Role};
pub use self::ranking::{Entry, Named, Ranking};
pub use self::reach::Reach;
pub use self::repeats::UrlNotes;
pub use self::sample::{Sample, Sampler, Thinning};
pub use self::timeline::Interval;
pub use self::totals::{Class, History, Totals};
pub use self::traffic::{Times, Traffic};
use crate::cache::Facts;
use crate::features::Access;
use crate::log::Request;

pub struct Survey {
    objects: ObjectCounter,
    totals: Totals,
    /// For a Squid whose stores are known, where their objects take space.
    simulates_cut_queries: bool,
}

/// What a survey has found.
pub struct Findings {
    pub history: History,
    pub hosts: Ranking,
    pub objects: Objects,
    pub thinning: Thinning,
}

impl Survey {
    pub fn new(writer: Writer) -> Self {
        Self {
            simulates_cut_queries: writer.squid.is_some(),
            objects: ObjectCounter::start(writer),
            totals: Totals::default(),
        }
    }

    /// `access` is there if the request is cacheable.
    pub fn add(&mut self, request: &Request, access: Option<&Access>) {
        let class = Class::of(request, access);
        let one = class.traffic(1, request.bytes);
        self.totals.add(class, request, one);
        self.totals.timeline.add(request.time_ms, one, class.is_timed.then(|| Times::one(request.elapsed_ms)));
        let Some(facts) = Facts::of(request, access) else { return };
        self.totals.hosts.add(class.host(request), one);
        let role = match class.reach {
            Reach::Tunnel => Role::Tunnel,
            Reach::Cacheable => Role::Cacheable,
            Reach::CutQuery if self.simulates_cut_queries && request.is_storable() => Role::Simulated,
            _ => Role::Counted,
        };
        self.objects.add(request, one, facts, role);
    }

    pub fn finish(self) -> Findings {
        let objects = self.objects.finish();
        let history = self.totals.history(&objects.urls);
        Findings { history, hosts: self.totals.hosts, objects, thinning: Thinning::default() }
    }
}
