use super::*;
use crate::cache::{Layout, StoreKind};
use crate::features::UrlKey;
use crate::log::{Hints, Request};
use crate::policy::{Limit, PolicyName};
use crate::squid::StoreEvent;
use crate::squid::wire::Manner;

/// With its overhead, an object of this size takes two blocks.
const SIZE: u64 = 5000;
const SPACE: u64 = 8192;
const OBJECTS: u64 = 100;

/// Steers a store of a hundred objects, first in, first out.
fn engine(config: Config) -> Engine {
    engine_with("fifo", config)
}

fn engine_with(policy: &str, config: Config) -> Engine {
    let config = Config { mode: Mode::Steer, policy: policy.parse().unwrap(), ..config };
    let rules = Arc::new(Rules::new(&config).unwrap());
    let mut engine = Engine::new(Arc::new(config), rules);
    let mut layout = Layout::single(StoreKind::Ufs, 200 * SPACE);
    // The headroom is a hundredth of the capacity.
    layout.pools[0].room = (OBJECTS + 2) * SPACE;
    engine.set_proxy(Proxy {
        layout,
        stock: PolicyName::lru(),
        collapses: false,
        stores_nothing: false,
        has_one_worker: true,
        obstacle: None,
    });
    engine.queries.set_secret(Some("secret"));
    rebuild(&mut engine);
    engine
}

fn rebuild(engine: &mut Engine) {
    let (tracker, old) = engine.suspend(Tracker::new(engine.config.window, 1));
    let shadows = engine.blueprint().unwrap().build(Contents::of(old, Guard::default()), &tracker, None, |_| false);
    engine.resume(tracker, Some(shadows));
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

fn shadows(engine: &mut Engine) -> &mut Shadows {
    engine.shadows.as_mut().unwrap()
}

fn room(engine: &mut Engine) -> u64 {
    shadows(engine).live().pools[0].room()
}

fn read_store(engine: &mut Engine, really_used: u64) {
    let believed = shadows(engine).believed_used();
    shadows(engine).calibrate(&believed, &[really_used]);
}

fn holds(engine: &mut Engine, url: &str) -> bool {
    shadows(engine).live().holds(UrlKey::of(url))
}

fn victims(engine: &mut Engine) -> Vec<String> {
    std::iter::from_fn(|| engine.next_victim()).map(|victim| victim.address.url).collect()
}

/// The victims, once Squid has said that it holds what its log shows.
fn due_victims(engine: &mut Engine) -> Vec<String> {
    let believed = shadows(engine).believed_used()[0];
    read_store(engine, believed);
    victims(engine)
}

#[test]
fn victims_come_in_the_policys_order_unless_asked_for_again() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..102);
    engine.observe(&request(&url(0), "TCP_HIT"));
    assert_eq!(due_victims(&mut engine), [url(1), url(2)]);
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
    shadows(&mut engine).calibrate(&[80 * SPACE], &[80 * SPACE]);
    assert_eq!(room(&mut engine), OBJECTS * SPACE);
}

#[test]
fn a_wild_reading_purges_no_more_than_came_in() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..100);
    read_store(&mut engine, OBJECTS * SPACE);
    let Shadows { queues, steering, .. } = shadows(&mut engine);
    queues[0].note_loss(&steering.cache.pools[0], u64::MAX);
    miss(&mut engine, 100..101);
    (0..10).for_each(|_| read_store(&mut engine, u64::MAX));
    miss(&mut engine, 101..102);
    assert_eq!(victims(&mut engine).len(), 3);
}

#[test]
fn untracked_entries_get_room_only_once_squid_has_dropped_something_of_ours() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..50);
    read_store(&mut engine, OBJECTS * SPACE);
    assert_eq!(room(&mut engine), OBJECTS * SPACE);
    for line in [
        format!("1.0 SWAPOUT 00 00000007 0A 200 1 -1 -1 text/html 5000/5000 GET {}", url(3)),
        "2.0 RELEASE 00 00000007 0B ? ? ? ? ?/? ?/? ? ?".to_owned(),
    ] {
        shadows(&mut engine).note_store_event(&StoreEvent::parse(&line).unwrap());
    }
    assert!(!holds(&mut engine, &url(3)));
    read_store(&mut engine, OBJECTS * SPACE);
    assert_eq!(room(&mut engine), (OBJECTS - 1) * SPACE);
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
    read_store(&mut engine, 111 * SPACE);
    assert_eq!(victims(&mut engine), [0, 1, 2, 3, 4, 5, 6, 8, 9, 10].map(url));
}

#[test]
fn a_refusal_is_not_repeated_before_the_log_has_shown_it() {
    let (mut engine, url) = (engine_with("second-hit", Config::default()), url(0));
    let limits = [(); 2].map(|()| engine.answer(&url, Manner::default()).limit);
    assert_eq!(limits, [Limit::Nothing, Limit::Any]);
}

#[test]
fn nothing_is_refused_that_is_read_in_ranges_or_that_others_may_wait_for() {
    let mut engine = engine_with("second-hit", Config::default());
    assert_eq!(engine.answer(&url(0), Manner { is_range: true, ..Manner::default() }).limit, Limit::Any);
    engine.proxy.as_mut().unwrap().collapses = true;
    assert_eq!(engine.answer(&url(1), Manner::default()).limit, Limit::Any);
}

#[test]
fn a_query_is_known_by_its_id_and_purged_by_its_text() {
    let (mut engine, whole) = (engine(Config::default()), "http://a.example/file?token=hunter2");
    let id = engine.answer(whole, Manner { takes_id: true, ..Manner::default() }).id.unwrap();
    let name = id.name(whole);
    assert!(!name.contains("hunter2"));
    engine.observe(&request(&name, "TCP_MISS"));
    miss(&mut engine, 0..100);
    assert_eq!(due_victims(&mut engine), [whole]);
}

#[test]
fn the_marker_goes_with_the_last_variant() {
    let (mut engine, varying) = (engine(Config::default()), url(1000));
    for vary_mark in ["origin=\"a\"", "origin=\"b\""] {
        let usual = request(&varying, "TCP_MISS");
        engine.observe(&Request { hints: Hints { vary_mark, ..usual.hints }, ..usual });
    }
    let mut next_victim = |numbers| {
        miss(&mut engine, numbers);
        read_store(&mut engine, (OBJECTS + 1) * SPACE);
        engine.next_victim().map(|victim| (victim.address.vary_mark, victim.parts))
    };
    assert_eq!(next_victim(0..98), Some(("origin=\"a\"".into(), Parts::Object)));
    assert_eq!(next_victim(98..100), Some(("origin=\"b\"".into(), Parts::ObjectAndMarker)));
}

#[test]
fn gain_and_mistakes_are_what_squid_did_less_what_the_stock_shadow_did() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..150);
    // A stock Squid would hold the last 102.
    for (number, result) in [(0, "TCP_HIT"), (1, "TCP_HIT"), (2, "TCP_MISS"), (149, "TCP_HIT"), (60, "TCP_MISS")] {
        engine.observe(&request(&url(number), result));
    }
    let totals = engine.gain.total(true);
    assert_eq!((totals.requests, totals.spared_fetches, totals.mistakes), (155, 2, 1));
    assert_eq!(totals.saved(), [1, SIZE as i64]);
}

#[test]
fn a_miss_at_a_worker_without_a_copy_is_no_mistake() {
    let mistakes = |has_one_worker| {
        let mut engine = engine(Config::default());
        engine.set_proxy(Proxy { has_one_worker, ..engine.proxy.clone().unwrap() });
        miss(&mut engine, 0..10);
        for result in ["TCP_HIT", "TCP_MISS"] {
            engine.observe(&request(&url(3), result));
        }
        engine.gain.total(true).mistakes
    };
    assert_eq!([true, false].map(mistakes), [1, 0]);
}

#[test]
fn a_restart_of_a_squid_without_a_disk_empties_the_stock_shadow() {
    let is_emptied = |is_local_memory, percents: &[u64]| {
        let mut engine = engine(Config::default());
        let mut layout = Layout::single(StoreKind::Ufs, OBJECTS * SPACE);
        layout.pools[0].is_local_memory = is_local_memory;
        engine.set_proxy(Proxy { layout, ..engine.proxy.clone().unwrap() });
        rebuild(&mut engine);
        miss(&mut engine, 0..300);
        percents.iter().for_each(|percent| _ = shadows(&mut engine).follow_restart(&[percent * SPACE]));
        shadows(&mut engine).stock().unwrap().len() == 0
    };
    assert!(is_emptied(true, &[95, 3]));
    assert!(is_emptied(true, &[20]), "it had restarted before the daemon did");
    assert!(!is_emptied(true, &[95, 300, 95, 60]), "large objects came and went");
    assert!(!is_emptied(false, &[95, 3]), "a disk store is only reading its index");
}

#[test]
fn a_rebuild_keeps_what_is_held_and_its_order() {
    let mut engine = engine(Config::default());
    miss(&mut engine, 0..100);
    rebuild(&mut engine);
    miss(&mut engine, 100..102);
    assert_eq!(due_victims(&mut engine), [url(0), url(1)]);
}

#[test]
fn past_its_memory_it_goes_on_with_admission_and_says_so() {
    let mut engine = engine_with("second-hit", Config { max_memory: 128 << 10, ..Config::default() });
    (0..2).for_each(|_| miss(&mut engine, 0..100));
    assert!(engine.mode() == Mode::Admit && engine.announcements.concat().contains("max_memory"));
    rebuild(&mut engine);
    assert!(!engine.needs_rebuild() && !engine.purges());
    assert_eq!(engine.answer(&url(1000), Manner::default()).limit, Limit::Nothing);
}
