use super::Miss::{Absent, Changed, Concurrent, Variant};
use super::Outcome::{Collapsed, Hit, NotStored, Revalidated, Stored};
use super::*;
use crate::features::{Access, Circumstance, ReplyKind, Tracker, Window};
use crate::log::Validator;
use crate::policy::Objective;

const BLOCK: u64 = 4096;

struct Squid(Cache, Tracker);

impl Squid {
    fn with(layout: Layout, policy: &str) -> Self {
        let settings = Settings::new(0, Objective::default(), None);
        Self(Cache::new(layout, &policy.parse().unwrap(), settings), Tracker::new(Window::default(), 1 << 16))
    }

    fn new() -> Self {
        Self::with(Layout::single(StoreKind::Ufs, 100 * BLOCK), "lru")
    }

    fn play<const N: usize>(&mut self, accesses: [Access; N]) -> [Outcome; N] {
        accesses.map(|access| self.0.apply(&access, &self.1.observe(&access), true, |_| {}).unwrap())
    }
}

fn get(url: i64, bytes: u64) -> Access {
    Access { url: UrlKey(url), bytes, sent: bytes, whole: true, ..Access::default() }
}

fn pool(role: Role, blocks: u64, lengths: std::ops::RangeInclusive<u64>) -> PoolSpec {
    PoolSpec {
        role,
        capacity: blocks * BLOCK,
        room: blocks * BLOCK,
        block: Some(BLOCK),
        lengths,
        is_local_memory: false,
    }
}

#[test]
fn a_304_or_a_range_stores_nothing_but_can_be_served_from_the_whole() {
    for (reply, obstacle) in [(ReplyKind::NotModified, Obstacle::NotModified), (ReplyKind::Part, Obstacle::Partial)] {
        let part = Access { reply, whole: false, ..get(1, 300) };
        let nothing = NotStored(Absent, obstacle);
        assert_eq!(Squid::new().play([part, part, get(1, 9000), part]), [nothing, nothing, Stored(Absent), Hit]);
    }
}

#[test]
fn a_range_that_fetches_the_whole_costs_the_whole_once() {
    let (mut squid, part) = (Squid::new(), Access { reply: ReplyKind::PartOfWhole, sent: 1000, ..get(1, 9000) });
    assert_eq!(squid.play([part, part]), [Stored(Absent), Hit]);
    assert_eq!([squid.0.tally.bytes, squid.0.tally.origin_bytes], [2000, 9000]);
}

#[test]
fn an_expired_copy_is_revalidated_unless_it_has_changed_or_has_no_validator() {
    let at = |seconds: i64, validator: Validator| Access {
        time_ms: seconds * 1000,
        fresh_seconds: Some(10),
        validator,
        ..get(1, 900)
    };
    let (old, new) = (Validator(7), Validator(8));
    let outcomes = Squid::new().play([at(100, old), at(105, new), at(111, old), at(115, old), at(122, new)]);
    assert_eq!(outcomes, [Stored(Absent), Hit, Revalidated, Hit, Stored(Changed)]);
    let outcomes = Squid::new().play([100, 105, 111].map(|seconds| at(seconds, Validator::ABSENT)));
    assert_eq!(outcomes, [Stored(Absent), Hit, Stored(Changed)]);
}

#[test]
fn a_new_size_replaces_the_copy() {
    let mut squid = Squid::new();
    assert_eq!(squid.play([get(1, 900), get(1, 950), get(1, 9000)]), [Stored(Absent), Hit, Stored(Changed)]);
    assert_eq!((squid.0.len(), squid.0.used()), (1, 3 * BLOCK));
}

#[test]
fn variants_are_objects_of_their_own_beside_one_marker() {
    let (mut squid, [gzip, plain]) = (Squid::new(), [1, 2].map(|variant| Access { variant, ..get(1, 900) }));
    assert_eq!(squid.play([gzip, plain, gzip]), [Stored(Absent), Stored(Variant), Hit]);
    assert_eq!(squid.0.used(), 3 * BLOCK);
    let used = [gzip, plain].map(|access| squid.0.remove(Key::of(&access)).map(|_| squid.0.used()));
    assert_eq!(used, [Some(2 * BLOCK), Some(0)]);
}

#[test]
fn a_rush_costs_a_fetch_for_each_client_unless_squid_collapses_it() {
    let during = |circumstance| Squid::new().play([get(1, 900), Access { circumstance, ..get(1, 900) }])[1];
    assert_eq!(during(Circumstance::Collapsed), Collapsed);
    assert_eq!(during(Circumstance::Concurrent), NotStored(Concurrent, Obstacle::Duplicate));
}

#[test]
fn each_store_evicts_only_its_own_sizes() {
    let pools = vec![pool(Role::Store, 2, 0..=4096), pool(Role::Store, 6, 4097..=20_000)];
    let mut squid = Squid::with(Layout { pools }, "lru");
    squid.play([get(1, 900), get(2, 9000), get(3, 9000), get(4, 9000)]);
    let outcomes = squid.play([get(1, 900), get(2, 9000), get(5, 30_000)]);
    assert_eq!(outcomes, [Hit, Stored(Absent), NotStored(Absent, Obstacle::Size)]);
}

#[test]
fn only_memory_with_copies_of_its_own_outlasts_the_store() {
    for (role, outcome) in [(Role::MemoryInFront, Hit), (Role::MemoryForTheRest, Stored(Absent))] {
        let pools = vec![pool(Role::Store, 3, 0..=u64::MAX), pool(role, 10, 0..=4096)];
        assert_eq!(Squid::with(Layout { pools }, "lru").play([get(1, 900), get(2, 9000), get(1, 900)])[2], outcome);
    }
}

#[test]
fn a_full_memory_cache_makes_room_only_once_a_second() {
    let pools = vec![PoolSpec { is_local_memory: true, ..pool(Role::Store, 2, 0..=u64::MAX) }];
    let Squid(cache, tracker) = Squid::with(Layout { pools }, "lru");
    let mut squid = Squid(cache.trimmed_by_squid(&PolicyName::lru()), tracker);
    let outcomes = squid.play([0, 10, 20, 30, 1000].map(|time_ms| Access { time_ms, ..get(time_ms, 900) }));
    assert_eq!(outcomes[2..], [Stored(Absent), NotStored(Absent, Obstacle::Full), Stored(Absent)]);
}

#[test]
fn any_traffic_keeps_the_accounts_and_the_limits() {
    use Circumstance::*;
    for (seed, policy) in (0..24).zip(["lru", "gdsf", "s3fifo", "w-tinylfu", "size", "learned"].iter().cycle()) {
        let pools = vec![
            pool(Role::Store, 40, 0..=8000),
            pool(Role::Store, 90, 8001..=60_000),
            pool(Role::MemoryInFront, 12, 0..=9000),
        ];
        let (Squid(cache, mut tracker), mut random) =
            (Squid::with(Layout { pools }, policy), fastrand::Rng::with_seed(seed));
        let mut cache = cache.within(if seed % 4 == 0 { 30 } else { usize::MAX });
        for time_ms in (0..2000).map(|step| step * 100) {
            let url = random.i64(0..60);
            let unusual = [Collapsed, Concurrent, Changed, Reload, OtherVariant, Unstorable];
            let access = Access {
                variant: if url % 3 == 0 { random.u32(0..4) } else { 0 },
                time_ms,
                hit: random.bool(),
                reply: [ReplyKind::Part, ReplyKind::PartOfWhole, ReplyKind::NotModified]
                    .get(random.usize(..12))
                    .map_or(ReplyKind::Whole, |&reply| reply),
                circumstance: unusual.get(random.usize(..30)).map_or(Usual, |&circumstance| circumstance),
                fresh_seconds: random.bool().then_some(5),
                ..get(url, (url as u64).pow(2) * 20 + random.u64(..2) * 3000)
            };
            let outcome = cache.apply(&access, &tracker.observe(&access), random.u8(..5) > 0, |_| {});
            assert!(cache.pools.iter().all(Pool::accounts_agree), "seed {seed}");
            if matches!(outcome, Some(Stored(_))) {
                assert!(cache.pools.iter().all(|pool| pool.used() <= pool.spec.room + BLOCK), "seed {seed}");
            }
        }
        assert!(cache.tally.hits > 0 && cache.tally.evictions > 0, "seed {seed}");
    }
}
