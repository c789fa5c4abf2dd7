//! Makes up the traffic of a cache in front of a build farm, as real HTTP. The same seed gives the same traffic.
//!
//! Jobs install packages whose versions move on, through index pages that expire and vary. Beside them,
//! several machines fetch a new system package at once, updaters read files in ranges, and each job's
//! results are fetched once, through a signed link.

use fastrand::Rng;

use super::trace::{Call, Trace};
use super::{Reply, Setup};

const PACKAGES: usize = 1500;
const PROJECTS: usize = 60;
const DEPENDENCIES: usize = 18;
const MACHINES: u32 = 40;
const ENCODINGS: [&str; 2] = ["gzip, deflate", "gzip, deflate, br"];
const UPDATE_RANGES: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub struct BuildFarm {
    pub requests: usize,
    pub seed: u64,
}

struct Generator {
    random: Rng,
    seed: u64,
    trace: Trace,
    time_ms: i64,
    versions: Vec<u32>,
}

impl BuildFarm {
    /// A Squid as an administrator would set it for this traffic.
    pub fn setup() -> Setup {
        Setup { extra: "range_offset_limit none".into(), ..Setup::default() }
    }

    pub fn trace(self) -> Trace {
        let (random, versions) = (Rng::with_seed(self.seed), vec![0; PACKAGES]);
        let mut farm = Generator { random, seed: self.seed, trace: Trace::default(), time_ms: 0, versions };
        let projects: Vec<Vec<usize>> =
            (0..PROJECTS).map(|_| (0..DEPENDENCIES).map(|_| farm.zipf(PACKAGES)).collect()).collect();
        for job in 0.. {
            if farm.trace.len() >= self.requests {
                break;
            }
            let (project, released) = (farm.zipf(PROJECTS), farm.zipf(PACKAGES));
            farm.versions[released] += 1;
            farm.build(job, &projects[project]);
            match farm.random.u8(..20) {
                0 => farm.system_package(job),
                1 => farm.update(job),
                _ => {}
            }
        }
        farm.trace
    }
}

impl Generator {
    /// A number below `count`, where the chance of `n` falls as 1/(n + 5).
    fn zipf(&mut self, count: usize) -> usize {
        ((5.0 * ((1.0 + count as f64 / 5.0).powf(self.random.f64()) - 1.0)) as usize).min(count - 1)
    }

    /// Log-normal, and the same for the same `name`.
    fn size(&self, name: &str, median: f64) -> u64 {
        let mut own = Rng::with_seed(xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), self.seed));
        200 + (median * (1.8 * (own.f64() + own.f64() + own.f64() + own.f64() - 2.0)).exp()) as u64
    }

    fn call(&mut self, url: String, reply: Reply, client: u32, header: Option<String>, clients: u32) {
        self.time_ms += self.random.i64(200..2000);
        let reply = Reply { fetch_ms: 20 + (reply.size / 4000) as u32, ..reply };
        self.trace.add_call(Call { url, reply, header, clients }, client, self.time_ms);
    }

    fn build(&mut self, job: u32, packages: &[usize]) {
        let machine = self.random.u32(..MACHINES);
        let encoding = format!("Accept-Encoding: {}", ENCODINGS[machine as usize % ENCODINGS.len()]);
        for &package in packages {
            let (name, version) = (format!("p{package}"), self.versions[package]);
            if package % 10 == 9 {
                let moved = Reply { status: 301, ..Reply::sized(170) };
                self.call(format!("http://packages.example/simple/{}/", name.to_uppercase()), moved, machine, None, 1);
            }
            let index = format!("http://packages.example/simple/{name}/");
            let page = Reply { fresh_seconds: 600, version, chunked: true, ..Reply::varying(self.size(&index, 3e3)) };
            self.call(index, page, machine, Some(encoding.clone()), 1);
            let archive = Reply::sized(self.size(&name, 20e3));
            self.call(format!("http://packages.example/files/{name}/{name}-{version}.whl"), archive, machine, None, 1);
        }
        for part in 0..4 {
            let url = format!("http://artifacts.example/jobs/{job}-{part}.zip?Signature={:x}", self.random.u64(..));
            self.call(url.clone(), Reply::sized(self.size(&url, 50e3)), machine, None, 1);
        }
    }

    fn system_package(&mut self, job: u32) {
        let url = format!("http://mirror.example/pool/main/s{job}_1.0_amd64.deb");
        self.call(url.clone(), Reply::sized(self.size(&url, 80e3)), 0, None, 8);
    }

    fn update(&mut self, job: u32) {
        let url = format!("http://updates.example/patch{job}.cab");
        let part = self.size(&url, 25e3);
        for (machine, start) in (0..2).flat_map(|machine| (0..UPDATE_RANGES).map(move |n| (machine, n * part))) {
            let range = format!("Range: bytes={start}-{}", start + part - 1);
            self.call(url.clone(), Reply::sized(part * UPDATE_RANGES), machine, Some(range), 1);
        }
    }
}
