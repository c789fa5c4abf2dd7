use super::*;
use crate::store::Batch;

impl Scratch {
    /// Records `lines` as a daemon does that has just started and stops after them.
    fn follow(&mut self, lines: &[String]) {
        let mut batch = Batch::new(7);
        let take = |request: &crate::log::Request<'_>| {
            batch.push(request);
            Ok(())
        };
        crate::log::read(&[self.log(lines)], &Options::default(), |_, _| (), take).unwrap();
        let mut bookmark = self.store.bookmark().unwrap();
        assert!(self.store.record(&mut batch, &mut bookmark, &[], Window::default()).unwrap());
    }

    fn requests(&self) -> i64 {
        self.number("SELECT count(*) FROM requests")
    }
}

#[test]
fn overlapping_readings_count_each_line_once_whoever_reads() {
    let lines = varied(10_000);
    let mut scratch = Scratch::with(&lines[..4000]);
    lines[3000..7000].chunks(500).for_each(|lines| scratch.follow(lines));
    assert_eq!(scratch.ingest(&lines[6000..]).duplicates, 1000);
    assert_eq!(scratch.ingest(&lines), Added { requests: 0, cacheable: 0, duplicates: 10_000 });
    scratch.assert_same_as(&Scratch::with(&lines));
}

#[test]
fn identical_lines_count_as_often_as_one_reading_has_them() {
    // More than a batch, so that one millisecond spans several.
    let twins = vec![line(START_MS, "a"); 20_000];
    let mut scratch = Scratch::with(&twins[..15_000]);
    assert_eq!(scratch.ingest(&twins[..15_000]).requests, 0);
    assert_eq!(scratch.ingest(&twins).requests, 5000);
    assert_eq!(scratch.number("SELECT requests FROM url_features"), 20_000);
}

#[test]
fn a_restart_between_identical_lines_loses_neither() {
    let twin = [line(START_MS, "a")];
    let mut scratch = Scratch::with(&twin);
    let counts = [(); 3].map(|()| {
        scratch.follow(&twin);
        scratch.requests()
    });
    assert_eq!(counts, [1, 2, 3]);
}

#[test]
fn twins_either_side_of_a_rotation_are_two() {
    let [before, twin, after] = [(0, "a"), (1, "b"), (2, "c")].map(|(ms, url)| line(START_MS + ms, url));
    let (older, newer) = ([before, twin.clone()], [twin, after]);
    for files in [[&older, &newer], [&newer, &older]] {
        let mut scratch = Scratch::new();
        files.iter().chain(&files).for_each(|lines| _ = scratch.ingest(*lines));
        scratch.assert_same_as(&Scratch::with(&[older.clone(), newer.clone()].concat()));
    }

    let mut grown = Scratch::with(&newer[..1]);
    grown.ingest(&newer);
    assert_eq!(grown.requests(), 2);
}

#[test]
fn a_full_millisecond_spills_into_the_next() {
    let mut scratch = Scratch::with(&[line(START_MS, "a"), line(START_MS + 1, "b")]);
    scratch.store.db.execute("UPDATE requests SET id = id + (1 << 20) - 2 WHERE id >> 20 = ?", [START_MS]).unwrap();
    let more = ["c", "d", "e"].map(|url| line(START_MS, url));
    assert_eq!([scratch.ingest(&more).requests, scratch.ingest(&more).requests], [3, 0]);
}

#[test]
fn a_recorder_whose_bookmark_is_stale_stores_nothing() {
    let mut scratch = Scratch::new();
    let mut stale = scratch.store.bookmark().unwrap();
    scratch.follow(&[line(START_MS, "a")]);
    let mut batch = Batch::new(7);
    batch.push(&crate::log::Request::default());
    assert!(!scratch.store.record(&mut batch, &mut stale, &[], Window::default()).unwrap());
    assert_eq!(scratch.requests(), 1);
}
