use super::*;
use crate::log::Hints;
use crate::squid::StoreEvent;

/// With its overhead, an object of this size takes two blocks.
const SIZE: u64 = 5000;
const SPACE: u64 = 8192;
const OBJECTS: u64 = 100;

/// Steers a store of a hundred objects, first in, first out.
fn engine(config: Config) -> Engine {
    let mut engine = Engine::new(Config { mode: Mode::Steer, policy: "fifo".parse().unwrap(), ..config }).unwrap();
    let (capacity, target) = (OBJECTS * SPACE * 10 / 9, OBJECTS * SPACE);
    engine.set_site(Site {
        capacity,
        target,
        block_bytes: 4096,
        max_object_bytes: 4 << 20,
        stock: None,
        has_one_worker: true,
        obstacle: None,
    });
    engine.loading = false;
    engine
}

fn url(number: u64) -> String {
    format!("http://a.example/{number}")
}

fn request<'a>(url: &'a str, result: &'a str) -> Request<'a> {
    let hints = Hints { limit: Some(""), ..Hints::default() };
    Request { url, result, method: "GET", status: 200, bytes: SIZE, hints, ..Request::default() }
}

fn miss(engine: &mut Engine, numbers: std::ops::Range<u64>) {
    numbers.for_each(|number| _ = engine.observe(&request(&url(number), "TCP_MISS")));
}

fn mirror(engine: &mut Engine) -> &mut Mirror {
    engine.mirror.as_mut().unwrap()
}

fn read_store(engine: &mut Engine, really_used: u64) {
    let believed = mirror(engine).believed_used();
    mirror(engine).calibrate(believed, really_used);
}

fn holds(engine: &mut Engine, url: &str) -> bool {
    mirror(engine).cache.holds(UrlKey::of(url))
}

fn victims(engine: &mut Engine) -> Vec<String> {
    std::iter::from_fn(|| mirror(engine).next_victim()).map(|victim| victim.holding.url().to_owned()).collect()
}

#[test]
fn victims_come_in_the_policys_order_unless_asked_for_again() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..102);
    engine.observe(&request(&url(0), "TCP_HIT"));
    assert_eq!(victims(&mut engine), [url(1), url(2)]);
}

#[test]
fn nothing_is_purged_while_squid_says_it_has_room() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..100);
    read_store(&mut engine, 0);
    miss(&mut engine, 100..200);
    assert!(victims(&mut engine).is_empty());
}

#[test]
fn objects_that_come_during_a_reading_make_no_room() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..90);
    mirror(&mut engine).calibrate(80 * SPACE, 80 * SPACE);
    assert_eq!(mirror(&mut engine).cache.room(), OBJECTS * SPACE);
}

#[test]
fn a_wild_reading_purges_no_more_than_came_in() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..100);
    read_store(&mut engine, OBJECTS * SPACE);
    mirror(&mut engine).note_loss(u64::MAX);
    miss(&mut engine, 100..101);
    (0..10).for_each(|_| read_store(&mut engine, u64::MAX));
    miss(&mut engine, 101..102);
    assert_eq!(victims(&mut engine).len(), 3);
}

#[test]
fn strangers_get_room_only_once_squid_has_dropped_something_of_ours() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..50);
    read_store(&mut engine, OBJECTS * SPACE);
    assert_eq!(mirror(&mut engine).cache.room(), OBJECTS * SPACE);
    for line in [
        format!("1.0 SWAPOUT 00 00000007 0A 200 1 -1 -1 text/html 5000/5000 GET {}", url(3)),
        "2.0 RELEASE 00 00000007 0B ? ? ? ? ?/? ?/? ? ?".to_owned(),
    ] {
        mirror(&mut engine).note_store_event(&StoreEvent::parse(&line).unwrap());
    }
    assert!(!holds(&mut engine, &url(3)));
    read_store(&mut engine, OBJECTS * SPACE);
    assert_eq!(mirror(&mut engine).cache.room(), (OBJECTS - 1) * SPACE);
}

#[test]
fn what_never_hits_takes_no_space_until_it_does() {
    let mut engine = engine(Config::default());
    let held: Vec<bool> = (0..4).map(|_| (miss(&mut engine, 0..1), holds(&mut engine, &url(0))).1).collect();
    assert_eq!(held, [true, true, false, false]);
    (0..2).for_each(|_| miss(&mut engine, 1..20));
    miss(&mut engine, 50..51);
    assert!(!holds(&mut engine, &url(50)), "the whole host has never had a hit");
    engine.observe(&request(&url(0), "TCP_HIT"));
    miss(&mut engine, 51..52);
    assert!(holds(&mut engine, &url(0)) && holds(&mut engine, &url(51)));
}

#[test]
fn refused_partial_and_oversized_replies_take_no_space() {
    let (mut engine, url) = (engine(Config::default()), url(0));
    let usual = request(&url, "TCP_MISS");
    let limited = Hints { limit: Some("4k"), content_length: Some(SIZE), ..usual.hints };
    for request in
        [Request { hints: limited, ..usual }, Request { status: 206, ..usual }, Request { bytes: 5 << 20, ..usual }]
    {
        engine.observe(&request);
        assert!(!holds(&mut engine, &url), "{request:?}");
    }
    engine.observe(&Request { hints: Hints { content_length: None, ..limited }, ..usual });
    assert!(holds(&mut engine, &url), "a reply of no stated size passes every rung");
}

#[test]
fn a_flood_of_new_urls_leaves_the_hot_ones_and_stays_within_the_limit() {
    let mut engine = engine(Config { max_tracked_urls: 1000, ..Config::default() });
    (0..3).for_each(|_| miss(&mut engine, 0..100));
    miss(&mut engine, 1000..100_000);
    assert_eq!(engine.tracker.histories().len(), 1000);
    assert!((0..100).all(|number| engine.tracker.get(UrlKey::of(&url(number))).is_some()));
}

#[test]
fn what_a_rule_keeps_is_never_a_victim() {
    let mut engine = engine(Config { always_keep: vec!["*/7".into()], ..Config::default() });
    miss(&mut engine, 0..111);
    assert_eq!(victims(&mut engine), [0, 1, 2, 3, 4, 5, 6, 8, 9, 10].map(url));
}
