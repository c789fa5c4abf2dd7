//! Random writing, rotating and restarting, against a model: every line comes exactly once.

use std::fs::{self, File};
use std::io::Write;

use tempfile::TempDir;

use super::*;
use crate::log::tests::{gzip, line, lines, save};

/// A log folder, its writer, and a follower that may be down.
struct World {
    folder: TempDir,
    writer: Option<File>,
    /// The rest of a half-written line.
    pending: String,
    written: u64,
    generations: usize,
    follower: Option<Follower>,
    hit_log: Option<PathBuf>,
    /// What a database would hold: both change together, or not at all.
    saved: Vec<Checkpoint>,
    committed: Vec<u64>,
    uncommitted: Vec<u64>,
}

impl World {
    fn new() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            writer: None,
            pending: String::new(),
            written: 0,
            generations: 0,
            follower: None,
            hit_log: None,
            saved: Vec::new(),
            committed: Vec::new(),
            uncommitted: Vec::new(),
        }
    }

    fn path(&self, suffix: &str) -> PathBuf {
        self.folder.path().join(format!("access.log{suffix}"))
    }

    fn append(&mut self, text: &str) {
        let path = self.path("");
        let writer = self.writer.get_or_insert_with(|| File::options().append(true).create(true).open(path).unwrap());
        writer.write_all((std::mem::take(&mut self.pending) + text).as_bytes()).unwrap();
    }

    fn write(&mut self, count: u64) {
        self.append(&lines(self.written..self.written + count));
        self.written += count;
    }

    fn write_half(&mut self, cut: usize) {
        let whole = line(self.written);
        self.append(&whole[..cut]);
        (self.pending, self.written) = (whole[cut..].into(), self.written + 1);
    }

    fn reopen(&mut self) {
        self.append("");
        self.writer = None;
    }

    /// Frees the name `access.log.0`, as Squid and logrotate do.
    fn shift(&mut self) -> PathBuf {
        for number in (0..self.generations).rev() {
            for ending in ["", ".gz"] {
                fs::rename(self.path(&format!(".{number}{ending}")), self.path(&format!(".{}{ending}", number + 1)))
                    .ok();
            }
        }
        self.generations += 1;
        self.path(".0")
    }

    fn rename(&mut self) {
        if self.path("").exists() {
            let rotated = self.shift();
            fs::rename(self.path(""), rotated).unwrap();
        }
    }

    fn copy_and_truncate(&mut self, between: impl FnOnce(&mut Self)) {
        self.reopen();
        self.append("");
        let rotated = self.shift();
        fs::copy(self.path(""), rotated).unwrap();
        between(self);
        self.writer.as_ref().unwrap().set_len(0).unwrap();
    }

    fn compress(&mut self, number: usize, mut between: impl FnMut(&mut Self)) {
        self.reopen();
        let Ok(bytes) = fs::read(self.path(&format!(".{number}"))) else { return };
        let archive = gzip(bytes);
        for length in [archive.len() / 2, archive.len()] {
            fs::write(self.path(&format!(".{number}.gz")), &archive[..length]).unwrap();
            between(self);
        }
        fs::remove_file(self.path(&format!(".{number}"))).unwrap();
    }

    fn poll(&mut self, max_lines: usize) -> usize {
        let paths = [self.path("")];
        let follower = self.follower.get_or_insert_with(|| match &self.hit_log {
            Some(hit_log) => Follower::with_hit_log(&paths, hit_log, &Options::default(), &self.saved),
            None => Follower::new(&paths, &Options::default(), &self.saved),
        });
        let keep = |request: &Request| {
            self.uncommitted.push(request.bytes);
            Ok(())
        };
        let count = follower.poll(max_lines, keep).unwrap();
        assert_eq!(follower.summary().examples, []);
        count
    }

    fn commit(&mut self) {
        if let Some(follower) = &self.follower {
            save(&mut self.saved, follower.checkpoints());
            self.committed.append(&mut self.uncommitted);
        }
    }

    fn crash(&mut self) {
        (self.follower, self.uncommitted) = (None, Vec::new());
    }

    /// Everything read so far, once the follower has caught up.
    fn catch_up(&mut self) -> &[u64] {
        while self.poll(1000) > 0 {}
        self.commit();
        &self.committed
    }
}

#[test]
fn every_line_comes_once_whatever_happens() {
    for seed in 0..300 {
        let (mut world, mut random) = (World::new(), fastrand::Rng::with_seed(seed));
        world.catch_up();
        for _ in 0..50 {
            let (peeks, budget) = (random.bool(), random.usize(1..40));
            let between = |world: &mut World| _ = peeks && world.poll(budget) > 0;
            match random.u8(..12) {
                0..3 => world.write(random.u64(1..30)),
                3 => world.write_half(random.usize(1..60)),
                4 => world.rename(),
                5 => world.reopen(),
                6 => world.copy_and_truncate(between),
                7 => world.compress(random.usize(..3), between),
                8 | 9 => _ = world.poll(budget),
                10 => world.commit(),
                _ => world.crash(),
            }
        }
        world.reopen();
        let mut numbers = world.catch_up().to_vec();
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(0..world.written), "seed {seed}");
    }
}

#[test]
fn a_first_start_leaves_rotated_files_alone_for_good() {
    let mut world = World::new();
    world.write(3);
    world.rename();
    world.reopen();
    world.write(2);
    assert_eq!(world.catch_up(), [3, 4]);

    world.crash();
    for _ in 0..2 {
        world.write(1);
        world.rename();
        world.reopen();
    }
    world.write(1);
    (0..3).for_each(|number| world.compress(number, |_| {}));
    assert_eq!(world.catch_up(), [3, 4, 5, 6, 7]);
}

#[test]
fn a_file_that_is_truncated_and_grows_back_is_read_anew() {
    let mut world = World::new();
    world.write(2);
    world.catch_up();
    fs::write(world.path(""), lines(2..9)).unwrap();
    world.catch_up();
    // A writer without O_APPEND leaves a hole where the old lines were.
    fs::write(world.path(""), "\0".repeat(lines(2..9).len()) + &line(9)).unwrap();
    assert_eq!(world.catch_up(), Vec::from_iter(0..10));
}

#[test]
fn a_copy_put_in_the_files_place_is_the_same_file() {
    let mut world = World::new();
    world.write(4);
    world.catch_up();
    fs::write(world.path(".tmp"), lines(0..6)).unwrap();
    fs::rename(world.path(".tmp"), world.path("")).unwrap();
    assert_eq!(world.catch_up(), Vec::from_iter(0..6));
}

#[test]
fn several_logs_are_merged_and_a_refused_request_comes_again() {
    let world = World::new();
    let paths = [world.path(""), world.path("-b")];
    fs::write(&paths[0], lines([0, 8])).unwrap();
    fs::write(&paths[1], lines([4, 12])).unwrap();
    let (mut follower, mut numbers) = (Follower::new(&paths, &Options::default(), &[]), Vec::new());
    assert!(follower.poll(9, |_| anyhow::bail!("the disk is full")).is_err());
    assert_eq!(follower.lag_bytes(), lines([0, 4, 8, 12]).len() as u64);
    let keep = |request: &Request| {
        numbers.push(request.bytes);
        Ok(())
    };
    assert_eq!(follower.poll(9, keep).unwrap(), 4);
    assert_eq!((numbers, follower.lag_bytes()), (vec![0, 4, 8, 12], 0));
}

/// Follows Inkling's log, and Squid's if it is given. Odd numbers were fetched, and even ones were hits.
fn follow_split(world: &mut World, ours: &[u64], squids: Option<&[u64]>) -> Vec<u64> {
    let write = |suffix, numbers: &[u64]| {
        let from = |n: u64| ["NONE", "DIRECT"][n as usize % 2];
        let line =
            |&n: &u64| format!("170000000{n}.000 1 - TCP_MISS/200 {n} GET /a - HIER_{}/- text/x{suffix}\n", from(n));
        fs::write(world.path(suffix), numbers.iter().map(line).collect::<String>()).unwrap();
        world.path(suffix)
    };
    let (ours, options, mut numbers) = ([write("", ours)], Options::default(), Vec::new());
    let mut follower = match squids {
        Some(squids) => Follower::with_hit_log(&ours, &write("-b", squids), &options, &world.saved),
        None => Follower::new(&ours, &options, &world.saved),
    };
    let keep = |request: &Request| {
        numbers.push(request.bytes);
        Ok(())
    };
    follower.poll(99, keep).unwrap();
    let reached = follower.checkpoints();
    world.saved.retain(|old| reached.iter().all(|new| new.id != old.id));
    world.saved.extend(reached);
    numbers
}

#[test]
fn with_a_hit_log_each_request_counts_once() {
    // Inkling's log begins with the third request, and has hits too until Squid is reloaded.
    let mut world = World::new();
    assert_eq!(follow_split(&mut world, &[3, 4], Some(&[1, 2, 3, 4])), [1, 2, 3, 4]);
    assert_eq!(follow_split(&mut world, &[3, 4, 5, 7], Some(&[1, 2, 3, 4, 5, 6, 7])), [5, 6, 7]);

    let mut world = World::new();
    assert_eq!(follow_split(&mut world, &[1, 2], None), [1, 2]);
    assert_eq!(follow_split(&mut world, &[1, 2, 3], Some(&[1, 2, 3])), [3]);
    assert_eq!(follow_split(&mut world, &[1, 2, 3, 5], Some(&[1, 2, 3, 4, 5])), [4, 5]);
    // Inkling's log takes everything for a while, and then only the fetches again.
    assert_eq!(follow_split(&mut world, &[1, 2, 3, 5, 6], None), [6]);
    assert_eq!(follow_split(&mut world, &[1, 2, 3, 5, 6, 7], Some(&[1, 2, 3, 4, 5, 6, 7])), [7]);
    assert_eq!(follow_split(&mut world, &[1, 2, 3, 5, 6, 7], Some(&[1, 2, 3, 4, 5, 6, 7, 8])), [8]);
}

/// Squid's two logs. A fetch goes to Inkling's first and to the native one later, and a hit to that alone.
#[test]
fn over_two_logs_each_request_comes_once_whatever_happens() {
    let line = |n: u64, tail: &str| {
        let (result, from) = if n.is_multiple_of(3) { ("HIT", "NONE") } else { ("MISS", "DIRECT") };
        format!("17000{:05}.000 1 - TCP_{result}/200 {n} GET http://h/{n} - HIER_{from}/- text/{tail}\n", n / 2)
    };
    for seed in 0..300 {
        let (mut ours, mut squids, mut random) = (World::new(), World::new(), fastrand::Rng::with_seed(seed));
        ours.hit_log = Some(squids.path(""));
        // The first start may come before either log has a line.
        ours.catch_up();
        for _ in 0..60 {
            match random.u8(..12) {
                0..3 => {
                    let text = line(ours.written, "ours");
                    ours.append(if text.contains("HIT") { "" } else { &text });
                    ours.written += 1;
                }
                3..5 => {
                    let end = random.u64(squids.written..=ours.written);
                    squids.append(&(squids.written..end).map(|n| line(n, "squids")).collect::<String>());
                    squids.written = end;
                }
                5 => [&mut ours, &mut squids][random.usize(..2)].rename(),
                6 => [&mut ours, &mut squids][random.usize(..2)].reopen(),
                7..10 => _ = ours.poll(random.usize(1..6)),
                10 => ours.commit(),
                _ => ours.crash(),
            }
        }
        squids.append(&(squids.written..ours.written).map(|n| line(n, "squids")).collect::<String>());
        let mut numbers = ours.catch_up().to_vec();
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(0..ours.written), "seed {seed}");
    }
}

/// The first request ever is written to both logs while the follower is between looking at the one and the other.
#[test]
fn a_first_fetch_that_arrives_during_a_poll_counts_once() {
    let (mut ours, mut squids) = (World::new(), World::new());
    let line = |n: u64, from: &str| format!("170000000{n}.000 1 - TCP_MISS/200 {n} GET /a - HIER_{from}/- text/x\n");
    ours.append("");
    squids.append(&line(1, "NONE"));
    let mut follower = Follower::with_hit_log(&[ours.path("")], &squids.path(""), &Options::default(), &[]);
    let mut numbers = Vec::new();
    let mut keep = |request: &Request| {
        if numbers.is_empty() {
            ours.append(&line(2, "DIRECT").replace("/x", "/y"));
            squids.append(&line(2, "DIRECT"));
        }
        numbers.push(request.bytes);
        Ok(())
    };
    while follower.poll(9, &mut keep).unwrap() > 0 {}
    assert_eq!(numbers, [1, 2]);
}

#[test]
fn what_logrotate_moved_to_its_olddir_during_a_stop_is_read() {
    let mut world = World::new();
    world.write(2);
    world.catch_up();
    world.write(2);
    let (folder, mut numbers) = (world.folder.path(), Vec::new());
    ["old", "rules"].iter().for_each(|name| fs::create_dir(folder.join(name)).unwrap());
    fs::write(folder.join("old/access.log.1.gz"), gzip(fs::read(world.path("")).unwrap())).unwrap();
    fs::write(world.path(""), lines(4..5)).unwrap();
    let shown = folder.display();
    fs::write(folder.join("logrotate.conf"), format!("olddir /nowhere\ninclude {shown}/rules\n")).unwrap();
    let rules = format!(
        "/a.log \"{shown}/*.log\"\n{{\n postrotate\n }}\n endscript\n olddir old\n}}\n/b.log {{\n olddir b\n}}\n"
    );
    fs::write(folder.join("rules/squid"), rules).unwrap();
    let mut options = Options::default();
    options.logrotate_conf = Some(folder.join("logrotate.conf"));
    let mut follower = Follower::new(&[world.path("")], &options, &world.saved);
    let keep = |request: &Request| {
        numbers.push(request.bytes);
        Ok(())
    };
    follower.poll(99, keep).unwrap();
    assert_eq!(numbers, [2, 3, 4]);
}

#[test]
fn a_tail_starts_at_the_end_and_follows_rotation() {
    let mut world = World::new();
    world.write(20);
    world.write_half(30);
    let (mut tail, mut text) = (Tail::from_end(&world.path("")), String::new());
    world.write(1);
    world.rename();
    world.reopen();
    world.write(2);
    while tail.poll(2, |line| text += &format!("{}\n", String::from_utf8_lossy(line))) > 0 {}
    assert_eq!(text, lines(21..24));
}
