//! The histories of all URLs, in bounded memory.

use hashbrown::HashTable;

use super::neighbours::{NeighbourTable, Neighbours};
use super::sharded::{SHARDS, Sharded};
use super::traffic::{Meter, Traffic};
use super::{Access, History, KeyMap, Now, Place, RoughStructure, Structures, UrlKey, Window};

/// Everything known at the moment of one request. Models and policies see nothing else.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Features {
    /// Includes this request, so `history.last` is the present.
    pub history: History,
    /// As they stood just before this request.
    pub host: Neighbours,
    pub directory: Neighbours,
    pub traffic: Traffic,
    /// Of an HTML page that has been read.
    pub structure: RoughStructure,
}

impl Features {
    pub fn now(&self) -> Now {
        self.history.last
    }

    /// How long the copy stays fresh, at the present pace of traffic. Infinite where that is unknown.
    pub fn fresh_ticks(&self) -> f32 {
        let ticks = |seconds: u32| seconds as f32 * 1000.0 / self.traffic.ms_per_tick.max(1e-3);
        self.history.fresh_seconds.map_or(f32::INFINITY, ticks)
    }
}

/// Clients whose latest request is remembered. Past this, all are forgotten at once.
const MAX_CLIENTS: usize = 1 << 16;
/// How many URLs compete to be forgotten when the tracker is full.
const FORGET_SAMPLE: usize = 8;

pub struct Tracker {
    pub structures: Structures,
    histories: Vec<History>,
    index: Sharded<HashTable<u32>>,
    hosts: NeighbourTable,
    directories: NeighbourTable,
    /// Each client's latest request: its position in `histories`, its URL and its time.
    visits: KeyMap<u32, (u32, UrlKey, i64)>,
    meter: Meter,
    now: Now,
    window: Window,
    max_urls: usize,
    random: fastrand::Rng,
}

impl Tracker {
    /// Keeps a replay, such as that of `train`, under 1 GB.
    pub const DEFAULT_MAX_URLS: usize = 6_000_000;

    pub fn new(window: Window, max_urls: usize) -> Self {
        Self {
            structures: Structures::default(),
            histories: Vec::new(),
            index: Sharded::default(),
            hosts: NeighbourTable::new(),
            directories: NeighbourTable::new(),
            visits: KeyMap::default(),
            meter: Meter::default(),
            now: Now::default(),
            window,
            max_urls: max_urls.clamp(1, u32::MAX as usize),
            random: fastrand::Rng::with_seed(0),
        }
    }

    pub fn now(&self) -> Now {
        self.now
    }

    pub fn histories(&self) -> &[History] {
        &self.histories
    }

    pub fn get(&self, url: UrlKey) -> Option<&History> {
        self.position(url).map(|position| &self.histories[position as usize])
    }

    /// Adds a request, and returns what was known as it ended.
    pub fn observe(&mut self, access: &Access) -> Features {
        let pause_ms = access.time_ms.saturating_sub(self.now.time_ms);
        self.now = Now { tick: self.now.tick + 1, time_ms: access.time_ms };
        let position = self.position(access.url).unwrap_or_else(|| self.add(History::unseen(access.url, access.place)));
        self.end_previous_visit(access, position);
        let history = &mut self.histories[position as usize];
        history.record(access, self.now.tick, self.window);
        let history = *history;
        self.meter.observe(&history, pause_ms, access.weight.is_extra);
        let features = self.with_neighbours(history);
        if access.weight.is_extra {
            return features;
        }
        for neighbours in [self.hosts.get_mut(access.place.host), self.directories.get_mut(access.place.directory)] {
            neighbours.count(history.requests);
            neighbours.last_tick = self.now.tick as u32;
        }
        features
    }

    /// What would be known if `url` were requested next, before any reply. Changes nothing.
    pub fn preview(&self, url: UrlKey, place: Place) -> Features {
        let mut history = self.get(url).copied().unwrap_or_else(|| History::unseen(url, place));
        if history.requests == 0 {
            history.fetch_ms = self.meter.traffic.mean_fetch_ms as u32;
        }
        history.arrive(Now { tick: self.now.tick + 1, ..self.now }, self.window);
        // Squid does not say who asks. Browsers have caches of their own, so it is likely someone new.
        history.client_changes = history.client_changes.saturating_add(u32::from(history.requests > 1));
        self.with_neighbours(history)
    }

    /// A past request's history beside its neighbours as they stand now.
    pub fn with_neighbours(&self, history: History) -> Features {
        Features {
            history,
            host: self.hosts.get(history.place.host),
            directory: self.directories.get(history.place.directory),
            traffic: self.meter.traffic,
            structure: self.structures.get(history.url).unwrap_or_default(),
        }
    }

    /// Changes how many URLs it may grow to. It does not shrink.
    pub fn limit_growth(&mut self, max_urls: usize) {
        self.max_urls = max_urls.clamp(1, u32::MAX as usize);
    }

    /// Makes room at once for the histories that are about to be restored.
    pub fn reserve(&mut self, urls: usize) {
        let histories = &self.histories;
        for shard in self.index.all_mut() {
            shard.reserve(urls.min(self.max_urls) / SHARDS, |&position| spread(histories[position as usize].url));
        }
    }

    /// Takes back what a cache still knows of a URL that has been forgotten here.
    pub fn recall(&mut self, history: History) {
        if self.position(history.url).is_none() {
            self.add(history);
        }
    }

    /// Takes back a saved history. Each URL may be restored once, before any is observed.
    pub fn restore(&mut self, history: History) {
        if history.last.tick >= self.now.tick {
            self.now = history.last;
        }
        for neighbours in [self.hosts.get_mut(history.place.host), self.directories.get_mut(history.place.directory)] {
            neighbours.add(1, u32::from(history.requests > 1), history.requests);
            neighbours.last_tick = neighbours.last_tick.max(history.last.tick as u32);
        }
        self.meter.restore(&history);
        self.add(history);
    }

    fn position(&self, url: UrlKey) -> Option<u32> {
        self.index.of(url).find(spread(url), |&position| self.histories[position as usize].url == url).copied()
    }

    fn add(&mut self, history: History) -> u32 {
        let position = if self.histories.len() < self.max_urls {
            self.histories.push(history);
            self.histories.len() - 1
        } else {
            let position = self.forget_one();
            self.histories[position] = history;
            position
        } as u32;
        let histories = &self.histories;
        self.index
            .of_mut(history.url)
            .insert_unique(spread(history.url), position, |&other| spread(histories[other as usize].url));
        position
    }

    /// Frees the place of a URL that is unlikely to return. Those seen once go first, so a flood
    /// of new URLs displaces only its own kind.
    fn forget_one(&mut self) -> usize {
        let staleness = |history: &History| {
            let idle = self.now.tick.saturating_sub(history.last.tick) / u64::from(history.requests.max(1));
            (history.requests <= 1, idle)
        };
        let sample = (0..FORGET_SAMPLE).map(|_| self.random.usize(..self.histories.len()));
        let position = sample.max_by_key(|&position| staleness(&self.histories[position])).unwrap_or(0);
        let url = self.histories[position].url;
        if let Ok(entry) = self.index.of_mut(url).find_entry(spread(url), |&other| other as usize == position) {
            entry.remove();
        }
        position
    }

    fn end_previous_visit(&mut self, access: &Access, position: u32) {
        if self.visits.len() >= MAX_CLIENTS {
            self.visits.clear();
        }
        if let Some((previous, url, time_ms)) =
            self.visits.insert(access.client, (position, access.url, access.time_ms))
        {
            let history = &mut self.histories[previous as usize];
            if history.url == url {
                history.end_visit(time_ms, access.time_ms);
            }
        }
    }
}

/// Sampling keeps keys that share their low bits, and the table picks its buckets by those.
fn spread(url: UrlKey) -> u64 {
    (url.0 as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
}
