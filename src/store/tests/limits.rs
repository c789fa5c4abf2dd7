use super::*;
use crate::store::{Fault, FaultKind, Limits, Sweeper};

const NONE: Limits = Limits { retention_days: u32::MAX, max_size: u64::MAX, max_urls: u64::MAX };

impl Scratch {
    fn sweep(&mut self, limits: Limits, now_ms: i64) {
        let mut sweeper = Sweeper::default();
        for _ in 0..100 {
            sweeper.plan(&self.store, limits, now_ms).unwrap();
            if sweeper.is_idle() {
                assert_eq!(self.store.url_count().unwrap() as i64, self.number("SELECT count(*) FROM url_features"));
                assert_eq!(self.store.request_count().unwrap() as i64, self.number("SELECT count(*) FROM requests"));
                return;
            }
            while !sweeper.is_idle() {
                sweeper.step(&mut self.store).unwrap();
            }
        }
        panic!("the sweep does not end");
    }
}

/// For each of 50 days, a request for `hot` and one for a URL of that day's own.
fn fifty_days() -> Vec<String> {
    (0..50).flat_map(|day| ["hot".into(), day.to_string()].map(|url| line(START_MS + day * DAY_MS, &url))).collect()
}

fn hot_then_flood() -> Scratch {
    let hot = (0..600).map(|n| line(START_MS + n, &format!("hot{}", n % 200)));
    let flood = (0..30_000).map(|n| line(START_MS + 1000 + n, &format!("flood{n}")));
    Scratch::with(&hot.chain(flood).collect::<Vec<_>>())
}

const HOT_URLS: &str = "SELECT count(*) FROM url_features WHERE url LIKE '%hot%' AND requests = 3";

#[test]
fn retention_counts_back_from_the_newest_request_that_is_not_in_the_future() {
    let mut scratch = Scratch::with(&[fifty_days(), vec![line(START_MS + 9000 * DAY_MS, "future")]].concat());
    scratch.sweep(Limits { retention_days: 30, ..NONE }, START_MS + 400 * DAY_MS);
    assert_eq!(scratch.number("SELECT min(time_ms) FROM request_log"), START_MS + 19 * DAY_MS);
    assert_eq!(scratch.number("SELECT count(*) FROM url_features"), 31 + 2);
    assert_eq!(scratch.number("SELECT max(requests) FROM url_features"), 50);
    assert_eq!(scratch.number("SELECT sum(requests) FROM hourly_totals"), 101);
}

#[test]
fn expired_lines_read_again_come_back_without_counting_twice() {
    let mut scratch = Scratch::with(&fifty_days());
    scratch.sweep(Limits { retention_days: 30, ..NONE }, i64::MAX / 2);
    assert_eq!(scratch.ingest(&fifty_days()).requests, 38);
    scratch.assert_same_as(&Scratch::with(&fifty_days()));
}

#[test]
fn an_older_log_adds_to_counts_whose_requests_have_expired() {
    let mut scratch = Scratch::with(&fifty_days());
    scratch.sweep(Limits { retention_days: 30, ..NONE }, i64::MAX / 2);
    scratch.ingest(&[line(START_MS - DAY_MS, "hot")]);
    assert_eq!(scratch.number("SELECT max(requests) FROM url_features"), 51);
    assert_eq!(scratch.number("SELECT min(first_seen_ms) FROM url_features"), START_MS - DAY_MS);
}

#[test]
fn a_flood_of_urls_displaces_only_its_own_kind() {
    let mut scratch = hot_then_flood();
    scratch.sweep(Limits { max_urls: 205, ..NONE }, 0);
    assert!(scratch.store.url_count().unwrap() <= 205);
    assert_eq!(scratch.number(HOT_URLS), 200);
}

#[test]
fn the_size_cap_shrinks_the_file_and_spares_hot_urls_and_totals() {
    let mut scratch = hot_then_flood();
    let size = |scratch: &Scratch| std::fs::metadata(&scratch.store.path).unwrap().len();
    assert!(scratch.store.empty_wal().unwrap() && size(&scratch) > 4 << 20);
    scratch.sweep(Limits { max_size: 2 << 20, ..NONE }, 0);
    assert!(size(&scratch) < 2 << 20, "{}", size(&scratch));
    assert_eq!(scratch.number(HOT_URLS), 200);
    assert_eq!(scratch.number("SELECT max(time_ms) FROM request_log"), START_MS + 30_999);
    assert!(scratch.number("SELECT count(*) FROM requests") > 2000);
    assert_eq!(scratch.number("SELECT sum(requests) FROM hourly_totals"), 30_600);
}

#[test]
fn junk_types_cannot_grow_the_outcomes_without_bound() {
    let junk = |n| line(START_MS + n, "a").replace("text/html", &format!("image/x{n}"));
    let scratch = Scratch::with(&(0..70_000).map(junk).collect::<Vec<_>>());
    assert_eq!(scratch.number("SELECT count(*) FROM outcomes"), 65_537);
    assert_eq!(
        scratch.number("SELECT count(*) FROM requests JOIN outcomes USING (outcome_id) WHERE type_code = 2"),
        70_000
    );
}

#[test]
fn a_full_database_fails_an_ingest_whole() {
    let lines = varied(40_000);
    let mut scratch = Scratch::with(&lines[..100]);
    scratch.store.db.pragma_update(None, "max_page_count", 100).unwrap();
    scratch.options.memory = 100_000;
    let mut logs = Reader::open(&[scratch.log(&lines)], &Options::default()).unwrap();
    let error = scratch.store.ingest(&mut logs, scratch.options, |_, _| ()).unwrap_err();
    assert_eq!(Fault::kind_of(&error), Some(FaultKind::DiskFull), "{error:#}");
    scratch.assert_same_as(&Scratch::with(&lines[..100]));
}
