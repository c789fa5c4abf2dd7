//! Makes up a proxy's traffic, as a native Squid log. The same seed gives the same log.
//!
//! Hosts differ in what they serve and in how much of it is asked for only once. A request is for a
//! new object, for one that was asked for lately, or for one of the host's lasting favourites.
//! An object's name and size follow from its number, so nothing is kept for each object.

use std::f64::consts::TAU;
use std::io::{self, BufWriter, Write};

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Monday, 6 January 2025.
const START_MS: u64 = 1_736_121_600_000;
const DAY_MS: f64 = 86_400_000.0;
/// Objects numbered from here on are asked for once, unless a client soon repeats itself.
const ONE_TIMERS: u64 = 1 << 40;

/// Extension, media type and median size.
type FileKind = (&'static str, &'static str, f64);

struct HostKind {
    prefix: &'static str,
    folders: &'static [&'static str],
    files: &'static [FileKind],
    /// The share of its requests that are for something new.
    novelty: f64,
}

const PAGE: FileKind = ("html", "text/html", 14e3);
const SCRIPT: FileKind = ("js", "application/javascript", 18e3);
const STYLE: FileKind = ("css", "text/css", 7e3);
const ICON: FileKind = ("png", "image/png", 3e3);
const PHOTO: FileKind = ("jpg", "image/jpeg", 30e3);
const DATA: FileKind = ("json", "application/json", 1.5e3);
const SEGMENT: FileKind = ("ts", "video/mp2t", 120e3);
const SOUND: FileKind = ("mp3", "audio/mpeg", 80e3);
const PACKAGE: FileKind = ("deb", "application/vnd.debian.binary-package", 60e3);

const HOST_KINDS: [HostKind; 6] = [
    HostKind { prefix: "static", folders: &["assets", "dist", "themes"], files: &[SCRIPT, STYLE, ICON], novelty: 0.05 },
    HostKind { prefix: "www", folders: &["articles", "docs", "shop"], files: &[PAGE, PAGE, ICON, PHOTO], novelty: 0.3 },
    HostKind { prefix: "img", folders: &["photos", "thumbnails", "uploads"], files: &[PHOTO, ICON], novelty: 0.55 },
    HostKind { prefix: "api", folders: &["v1/items", "v2/tiles"], files: &[DATA], novelty: 0.8 },
    HostKind { prefix: "mirror", folders: &["pool/main", "pool/contrib"], files: &[PACKAGE, DATA], novelty: 0.25 },
    HostKind { prefix: "media", folders: &["vod/720p", "podcasts"], files: &[SEGMENT, SOUND, ICON], novelty: 0.85 },
];

const WORDS: [&str; 16] = [
    "amber", "birch", "cedar", "delta", "ember", "fjord", "garnet", "harbour", "indigo", "juniper", "kestrel",
    "lantern", "meadow", "nimbus", "orchard", "pebble",
];

#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// About six in seven are cacheable requests; the rest are tunnels, posts, queries and errors.
    pub lines: u64,
    pub days: u32,
    pub seed: u64,
}

impl Workload {
    pub fn new(lines: u64) -> Self {
        Self { lines, days: 7, seed: 1 }
    }

    pub fn write(self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        let mut traffic = Traffic::new(self);
        for line in 0..self.lines {
            traffic.write_line(&mut out, line as f64 / self.lines as f64)?;
        }
        out.flush()
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Object {
    host: u64,
    number: u64,
}

struct Traffic {
    workload: Workload,
    random: Rng,
    hosts: Vec<String>,
    recent: Vec<Object>,
    requests: usize,
    /// A crude cache, one object a slot, that gives the log believable result codes.
    cached: Vec<Object>,
}

impl Traffic {
    fn new(workload: Workload) -> Self {
        let name = |host: usize| {
            let (first, second) = (WORDS[host % 16], WORDS[(host / 16 + host * 7 + 3) % 16]);
            let number = if host < 256 { String::new() } else { (host / 256).to_string() };
            format!("{}.{first}-{second}{number}.example", HOST_KINDS[host % HOST_KINDS.len()].prefix)
        };
        let scale = workload.lines as usize / 50 + 16;
        Self {
            workload,
            random: Rng::with_seed(workload.seed),
            hosts: (0..(workload.lines as f64).sqrt() as usize + 6).map(name).collect(),
            recent: vec![Object::default(); scale],
            requests: 0,
            cached: vec![Object::default(); scale],
        }
    }

    /// A number below `count`, where the chance of `n` falls as 1/(n + `flatness`).
    fn zipf(&mut self, count: usize, flatness: f64) -> usize {
        let rank = flatness * ((1.0 + count as f64 / flatness).powf(self.random.f64()) - 1.0);
        (rank as usize).min(count.saturating_sub(1))
    }

    fn next_object(&mut self, progress: f64) -> Object {
        let object = if self.requests > 0 && self.random.f64() < 0.12 {
            let back = self.zipf(self.recent.len().min(self.requests), 4.0);
            self.recent[(self.requests - 1 - back) % self.recent.len()]
        } else {
            let host = self.zipf(self.hosts.len(), 1.5);
            let number = if self.random.f64() < HOST_KINDS[host % HOST_KINDS.len()].novelty {
                ONE_TIMERS + self.requests as u64
            } else {
                let rank = self.zipf(self.workload.lines as usize / 60 / (host + 1) + 4, 2.0) as u64;
                // Every third favourite gives way to a successor now and then, each at its own time.
                let edition = if rank.is_multiple_of(3) { progress * 4.0 + (rank % 17) as f64 / 17.0 } else { 0.0 };
                rank * 8 + edition as u64
            };
            Object { host: host as u64, number }
        };
        let slot = self.requests % self.recent.len();
        self.recent[slot] = object;
        self.requests += 1;
        object
    }

    fn write_line(&mut self, out: &mut impl Write, progress: f64) -> io::Result<()> {
        // Time runs faster at night, so that requests crowd into the day.
        let days = progress * f64::from(self.workload.days);
        let time_ms = START_MS + ((days + 0.12 * (days * TAU).sin()) * DAY_MS) as u64;
        write!(out, "{}.{:03} ", time_ms / 1000, time_ms % 1000)?;
        let client = self.zipf(self.hosts.len().min(60_000), 10.0);
        let client = format_args!("10.0.{}.{}", client / 250, client % 250 + 1);
        if self.random.f64() < 1.0 / 7.0 {
            return self.write_uncacheable(out, client);
        }

        let object = self.next_object(progress);
        let hash = xxh3_64_with_seed(&(object.host << 44 ^ object.number).to_le_bytes(), self.workload.seed);
        let (kind, mut own) = (&HOST_KINDS[object.host as usize % HOST_KINDS.len()], Rng::with_seed(hash));
        let (extension, media_type, median) = kind.files[own.usize(..kind.files.len())];
        // Log-normal, from a sum of uniform numbers.
        let size = 300 + (median * (2.0 * (own.f64() + own.f64() + own.f64() + own.f64() - 2.0)).exp()) as u64;
        let slot = hash as usize % self.cached.len();
        let hit = std::mem::replace(&mut self.cached[slot], object) == object;
        let (result, peer, elapsed) = match hit {
            true => ("TCP_HIT", "HIER_NONE/-", self.random.u64(0..4) + size / 100_000),
            false => {
                ("TCP_MISS", "HIER_DIRECT/192.0.2.7", 15 + object.host % 7 * 30 + self.random.u64(..60) + size / 2000)
            }
        };
        let (host, folder) = (&self.hosts[object.host as usize], kind.folders[own.usize(..kind.folders.len())]);
        let (section, word, id) = (WORDS[own.usize(..6)], WORDS[own.usize(..16)], hash >> own.u32(0..20));
        writeln!(
            out,
            "{elapsed:6} {client} {result}/200 {size} GET http://{host}/{folder}/{section}/{word}-{id:x}.{extension} \
             - {peer} {media_type}"
        )
    }

    fn write_uncacheable(&mut self, out: &mut impl Write, client: std::fmt::Arguments<'_>) -> io::Result<()> {
        let host = self.zipf(self.hosts.len(), 1.5);
        let (host, elapsed, size) = (&self.hosts[host], self.random.u64(20..400), self.random.u64(400..4000));
        let (result, method, path, media_type) = match self.random.u8(..10) {
            0..5 => {
                let (elapsed, size) = (elapsed * 40, size * 8);
                return writeln!(
                    out,
                    "{elapsed:6} {client} TCP_TUNNEL/200 {size} CONNECT {host}:443 - HIER_DIRECT/192.0.2.7 -"
                );
            }
            5..8 => ("TCP_MISS/200", "GET", "search?", "text/html"),
            8 => ("TCP_MISS/200", "POST", "events/collect", "application/json"),
            _ => ("TCP_MISS/404", "GET", "favicon.ico", "text/html"),
        };
        writeln!(
            out,
            "{elapsed:6} {client} {result} {size} {method} http://{host}/{path} - HIER_DIRECT/192.0.2.7 {media_type}"
        )
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    fn generate(seed: u64) -> String {
        let mut log = Vec::new();
        Workload { seed, ..Workload::new(20_000) }.write(&mut log).unwrap();
        String::from_utf8(log).unwrap()
    }

    #[test]
    fn the_seed_decides_the_log() {
        assert!(generate(1) == generate(1) && generate(1) != generate(2));
    }

    #[test]
    fn time_advances_and_objects_return_with_their_size() {
        let log = generate(1);
        let lines: Vec<Vec<_>> = log.lines().map(|line| line.split_whitespace().collect()).collect();
        assert!(lines.len() == 20_000 && lines.iter().all(|fields| fields.len() == 10));
        assert!(lines.is_sorted_by_key(|fields| fields[0]));

        let mut sizes: HashMap<_, Vec<_>> = HashMap::new();
        for fields in lines.iter().filter(|fields| fields[6].matches('/').count() > 4) {
            sizes.entry(fields[6]).or_default().push(fields[4]);
        }
        assert!(sizes.values().all(|sizes| sizes.iter().all(|size| *size == sizes[0])));
        let one_timers = sizes.values().filter(|sizes| sizes.len() == 1).count();
        assert!((0.6..0.9).contains(&(one_timers as f64 / sizes.len() as f64)), "{one_timers} of {}", sizes.len());
    }
}
