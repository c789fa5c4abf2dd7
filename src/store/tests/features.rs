use super::*;
use crate::features::{Access, Features, History, Tracker, UrlKey};
use crate::store::Score;
use crate::store::url_row::UrlRecord;

fn accesses(scratch: &Scratch, lines: &[String]) -> Vec<Access> {
    let mut accesses = Vec::new();
    let take = |request: &crate::log::Request<'_>| {
        accesses.extend(Access::of(request, 7));
        Ok(())
    };
    crate::log::read(&[scratch.log(lines)], &Options::default(), |_, _| (), take).unwrap();
    accesses
}

#[test]
fn histories_and_replays_are_what_the_engine_makes_of_the_log() {
    let lines = varied(20_000);
    let scratch = Scratch::with(&lines);
    let expected = accesses(&scratch, &lines);

    let (mut replayed, mut reported, mut requests) = (Vec::new(), Vec::new(), 0);
    scratch.store.replay(|access| replayed.push(*access)).unwrap();
    let report = |request: &crate::log::Request<'_>, access: Option<&Access>| {
        requests += 1;
        assert_eq!(
            Access::of(request, 0).map(|again| Access { client: access.unwrap().client, ..again }),
            access.copied()
        );
        reported.extend(access.copied());
    };
    scratch.store.replay_all(report).unwrap();
    assert!(replayed == expected && reported == expected);
    assert_eq!(requests, lines.len());

    let mut tracker = Tracker::new(Window::default(), usize::MAX);
    expected.iter().for_each(|access| _ = tracker.observe(access));
    let mut loaded = 0;
    let compare = |history: History| {
        assert_eq!(tracker.get(history.url), Some(&history));
        loaded += 1;
    };
    scratch.store.load_histories(compare).unwrap();
    assert_eq!(loaded, tracker.histories().len());

    let mut hot = None;
    UrlRecord::load(&scratch.store.db, vec![UrlKey::of("http://h0.example/0.gif").0], |found| hot = Some(found))
        .unwrap();
    let hot = hot.unwrap().figures;
    let own: Vec<_> = expected.iter().filter(|access| access.url == hot.history.url).collect();
    let clients: std::collections::HashSet<_> = own.iter().map(|access| access.client).collect();
    assert_eq!(hot.clients() as usize, clients.len());
    assert_eq!(hot.hits as usize, own.iter().filter(|access| access.hit).count());
}

#[test]
fn loading_ends_on_an_empty_table_and_at_a_value_of_the_wrong_type() {
    let count = |scratch: &Scratch| {
        let mut loaded = 0;
        scratch.store.load_histories(|_| loaded += 1).map(|_| loaded)
    };
    let mut scratch = Scratch::new();
    assert_eq!(count(&scratch).unwrap(), 0);
    scratch.ingest(&Vec::from_iter((0..3000).map(|n| line(START_MS + n, &n.to_string()))));
    assert_eq!(count(&scratch).unwrap(), 3000);
    scratch.store.db.execute("UPDATE url_features SET requests = 'many' WHERE url_key > 0", []).unwrap();
    let said = format!("{:#}", count(&scratch).unwrap_err());
    assert!(said.contains("type Text"), "{said}");
}

#[test]
fn the_order_and_the_memory_of_ingest_change_nothing() {
    let lines = varied(20_000);
    let whole = Scratch::with(&lines);
    let parts: Vec<_> = lines.chunks(7000).collect();
    for (order, memory) in [([0, 1, 2], usize::MAX), ([2, 0, 1], usize::MAX), ([1, 2, 0], 200_000)] {
        let mut scratch = Scratch::new();
        scratch.options.memory = memory;
        order.iter().for_each(|&part| _ = scratch.ingest(parts[part]));
        scratch.assert_same_as(&whole);
    }

    let mut cramped = Scratch::new();
    cramped.options.memory = 100_000;
    cramped.ingest(&lines);
    cramped.assert_same_as(&whole);

    let mut shuffled = lines.clone();
    shuffled.chunks_mut(5).for_each(<[_]>::reverse);
    shuffled.swap(3, 19_000);
    Scratch::with(&shuffled).assert_same_as(&whole);
}

#[test]
fn long_urls_and_a_users_own_indexes_change_no_row() {
    let mut lines = varied(20_000);
    // Too long for a page: a cacheable URL, and one that is kept with its request.
    let long = "x".repeat(9000);
    lines[15_000..15_002].iter_mut().zip([".gif", ".gif?"]).for_each(|(line, end)| {
        *line = line.replace(".gif", &format!("{long}{end}")).replace("/404", "/200");
    });
    let mut indexed = Scratch::new();
    let indexes = "CREATE INDEX one ON requests (client); CREATE INDEX other ON url_features (host)";
    indexed.store.db.execute_batch(indexes).unwrap();
    indexed.ingest(&lines);
    let plain = Scratch::with(&lines);
    plain.assert_same_as(&indexed);
    assert_eq!(plain.number("SELECT count(*) FROM request_log WHERE length(url) > 9000"), 2);
    for scratch in [plain, indexed] {
        assert_eq!(scratch.number("SELECT integrity_check = 'ok' FROM pragma_integrity_check"), 1);
    }
}

#[test]
fn the_papers_rows_in_sql_are_what_the_tracker_sees() {
    let lines = varied(3000);
    let scratch = Scratch::with(&lines);
    for seconds in [1800, 300] {
        scratch.store.db.execute("UPDATE settings SET window_seconds = ?", [seconds]).unwrap();
        let window = Window::Seconds(seconds);
        let mut tracker = Tracker::new(window, usize::MAX);
        let seen: Vec<Features> = accesses(&scratch, &lines).iter().map(|access| tracker.observe(access)).collect();

        let mut statement = scratch.store.db.prepare("SELECT * FROM paper_rows ORDER BY id").unwrap();
        let mut rows = statement.query([]).unwrap();
        for (nth, features) in seen.iter().enumerate() {
            let row = rows.next().unwrap().unwrap();
            for feature in crate::model::papers::Feature::ALL {
                let (ours, theirs) = (row.get::<_, f64>(feature.name()).unwrap(), feature.value(features, window));
                assert!((ours - theirs).abs() <= theirs * 1e-6, "row {nth}, {feature:?}: {ours} for {theirs}");
            }
            let mut within = seen[nth + 1..].iter().take_while(|later| window.spans(features.now(), later.now()));
            let returns = within.any(|later| later.history.url == features.history.url);
            let is_known = returns || !window.spans(features.now(), tracker.now());
            assert_eq!(row.get::<_, Option<bool>>("label").unwrap(), is_known.then_some(returns), "row {nth}");
        }
        assert!(rows.next().unwrap().is_none());
    }
    let misscaled = "WITH plain AS MATERIALIZED (SELECT id, size FROM paper_rows),
                          range AS (SELECT min(size) AS low, max(size) AS high FROM plain)
                     SELECT sum(abs(low + scaled.size * (high - low) - plain.size) > 0.001)
                     FROM paper_rows_scaled AS scaled JOIN plain USING (id) JOIN range";
    assert_eq!(scratch.number(misscaled), 0);
}

#[test]
fn training_replaces_the_chances_and_leaves_what_is_held() {
    let mut scratch = Scratch::with(&["a", "b", "c"].map(|url| line(START_MS, url)));
    let score = |url: &str, chance, held| Score {
        url: UrlKey::of(&format!("http://example.com/{url}")),
        return_chance: Some(chance),
        held,
    };
    scratch.store.replace_scores(vec![score("a", 0.1, true), score("b", 0.2, false)]).unwrap();
    scratch.store.replace_chances(vec![score("a", 0.7, false), score("c", 0.3, false)]).unwrap();
    let expected = [
        [Value::Real(0.7), Value::Integer(1)],
        [Value::Null, Value::Integer(0)],
        [Value::Real(0.3), Value::Integer(0)],
    ];
    assert_eq!(scratch.rows("SELECT score, held FROM urls ORDER BY url"), expected);

    let mut held = Vec::new();
    scratch.store.held_objects(|object| held.push(object.url.to_owned())).unwrap();
    assert_eq!(held, ["http://example.com/a"]);
    scratch.store.replace_scores(["a", "x", "y", "z"].map(|url| score(url, 0.5, false)).into()).unwrap();
    assert_eq!(scratch.number("SELECT count(*) FROM url_scores"), 1, "URLs without a row were scored");
    scratch.store.replace_scores(Vec::new()).unwrap();
    assert_eq!(scratch.number("SELECT count(*) FROM url_scores"), 0);
}
