use super::rule::Kind;
use super::*;
use crate::log::{Hints, Request};

/// Stands in for Squid, the origin and the daemon's reader.
struct Bench {
    aliases: Aliases,
    joined: foldhash::HashMap<String, Content>,
    random: fastrand::Rng,
    now_ms: i64,
}

impl Bench {
    fn new() -> Self {
        let aliases = Aliases::new("secret", RuleBook::default(), []);
        Self { aliases, joined: Default::default(), random: fastrand::Rng::with_seed(1), now_ms: 0 }
    }

    /// `{}` in the URL becomes a new number. Returns the body that the client gets, if the URL was joined.
    fn get(&mut self, url: &str, body: Option<u64>) -> Option<u64> {
        let url = url.replace("{}", &self.random.u32(..).to_string());
        let (name, content) =
            (self.aliases.key(&url), body.map(|body| Content { body, description: 0, states_lifetime: true }));
        let id = if let Decision::Join(id) = self.aliases.decide(&url, name, |_| true) { Some(id.url) } else { None };
        let held = id.as_ref().and_then(|id| self.joined.get(id).copied());
        let hints = Hints { asked_as: if id.is_some() { &url } else { "" }, ..Hints::default() };
        let (result, status) = (held.map_or("TCP_MISS", |_| "TCP_HIT"), held.or(content).map_or(403, |_| 200));
        self.now_ms += 1;
        self.aliases.observe(&Request { time_ms: self.now_ms, result, status, hints, ..Request::default() }, name);
        while let Some(reading) = self.aliases.next_reading() {
            let joined = reading.audited_id.as_ref().and_then(|id| self.joined.get(id).copied());
            self.aliases.finish_reading(content.filter(|_| reading.url == url), joined);
        }
        Some(self.joined.entry(id?).or_insert(content?).body)
    }

    /// Asks for twelve files in turn. `#` in the URL is the file's number.
    fn teach(&mut self, url: &str) {
        (0..72).for_each(|n| _ = self.get(&url.replace('#', &(n % 12).to_string()), Some(n % 12)));
    }

    fn rules(&self) -> Vec<(Kind, State, String)> {
        self.aliases.book.saved().map(|rule| (rule.kind, rule.state, rule.to_string())).collect()
    }
}

#[test]
fn what_a_parameter_looks_like_decides_whether_its_rule_starts_by_itself() {
    for (query, kind, state) in [
        ("_={}", Kind::Parameter, State::Active),
        ("{}", Kind::Parameter, State::Active),
        ("token={}", Kind::Signature, State::Proposed),
        ("x=a{}b{}c0ffee", Kind::Signature, State::Proposed),
        ("sig=fixed&t={}", Kind::Signature, State::Proposed),
    ] {
        let mut bench = Bench::new();
        bench.teach(&format!("http://cdn.example/#.js?{query}"));
        assert_eq!(Vec::from_iter(bench.rules().iter().map(|rule| (rule.0, rule.1))), [(kind, state)], "{query}");
    }
}

#[test]
fn a_version_that_all_files_share_is_only_proposed() {
    let mut bench = Bench::new();
    (0..30).for_each(|version| bench.teach(&format!("http://cdn.example/#.js?v={version}")));
    assert_eq!(bench.rules(), [(Kind::Parameter, State::Proposed, "http://cdn.example/ without v".into())]);
}

#[test]
fn a_parameter_for_which_the_origin_refuses_some_values_is_a_signature() {
    let mut bench = Bench::new();
    bench.get("http://cdn.example/0.js?k=1", None);
    bench.teach("http://cdn.example/#.js?k={}");
    assert_eq!(bench.rules(), [(Kind::Signature, State::Proposed, "http://cdn.example/ without k".into())]);
}

#[test]
fn a_counter_example_narrows_the_next_rule_until_it_is_old() {
    let mut bench = Bench::new();
    bench.teach("http://cdn.example/static/#.js?_={}");
    (0..3).for_each(|n| assert_eq!(bench.get("http://cdn.example/tiles/a?_={}", Some(n)), None));
    bench.teach("http://cdn.example/static/#.js?_={}");
    let states = |bench: &Bench| Vec::from_iter(bench.rules().into_iter().map(|rule| (rule.1, rule.2)));
    let (host, folder) = ("http://cdn.example/ without _", "http://cdn.example/static/ without _");
    assert_eq!(states(&bench), [(State::Retired, host.into()), (State::Active, folder.into())]);

    bench.teach("http://cdn.example/#.css?_={}");
    assert_eq!(states(&bench).len(), 2);
    bench.now_ms += 8 * 86_400_000;
    bench.teach("http://cdn.example/#.css?_={}");
    assert_eq!(states(&bench)[0], (State::Active, host.into()));
}

#[test]
fn joining_stops_while_audits_can_compare_nothing() {
    let mut bench = Bench::new();
    bench.teach("http://cdn.example/#.js?_={}");
    let joins: Vec<bool> = (0..300)
        .map(|n| {
            matches!(bench.aliases.decide(&format!("http://cdn.example/1.js?_={n}"), n, |_| true), Decision::Join(_))
        })
        .collect();
    assert!(joins[..100].iter().filter(|joins| **joins).count() == 98 && !joins[260..].contains(&true));
}

#[test]
fn odd_urls_are_never_joined() {
    let mut bench = Bench::new();
    bench.teach("http://cdn.example/#.js?_={}");
    assert_eq!(bench.get("http://cdn.example/1.js?_=5", Some(99)), Some(1));
    for url in [
        "http://cdn.example/1.js?_=5;x=1",
        "http://cdn.example/1.js?_=5&_=6",
        "http://cdn.example/1.js?_=5&x=1",
        "http://cdn.example/1.js?_=5#x",
        "http://cdn.example:81/1.js?_=5",
        "https://cdn.example/1.js?_=5",
        "http://cdn.example@other.example/1.js?_=5",
    ] {
        assert_eq!(bench.get(url, Some(99)), None, "{url}");
    }
}

#[test]
fn mirrors_share_a_version_that_approving_keeps_and_rejecting_ends() {
    let pair = |number: i64, one: &str, other: &str| {
        let [folder, other_folder] = [one, other].map(|host| format!("http://{host}.example/debian/"));
        let (state, version) = (State::Proposed, number as u64);
        Rule { number, kind: Kind::Mirror, state, folder, other_folder, version, ..Rule::default() }
    };
    let mut book = RuleBook::new([pair(1, "a", "b"), pair(2, "b", "c"), pair(3, "c", "d")]);
    let versions = |book: &RuleBook| Vec::from_iter(book.saved().map(|rule| rule.version));
    (1..=3).for_each(|number| book.approve(number, 0).unwrap());
    assert_eq!(versions(&book), [1; 3]);

    let mut daemons = book.clone();
    book.reject(2, 0).unwrap();
    let after = versions(&book);
    assert!(after[0] != 1 && after[2] != 1 && after[0] != after[2], "{after:?}");
    book.prefer(daemons.saved());
    daemons.merge(book.saved());
    assert_eq!((versions(&daemons), daemons.get(2).unwrap().state), (after, State::Rejected));
}

#[test]
fn only_versioned_packages_are_mirrored() {
    for (path, is_package) in [
        ("debian/pool/main/a/a_1%2bb_all.deb", true),
        ("files/a-1.0.tar.gz", true),
        ("debian/dists/sid/main/dep11/icons-1.5.tar.gz", false),
        ("debian/dists/sid/InRelease", false),
        ("alpine/v3.20/APKINDEX.tar.gz", false),
        ("maven/a-1.0-SNAPSHOT.jar", false),
        ("debian/../home/a_1_all.deb", false),
    ] {
        let url = format!("http://mirror.example/{path}");
        assert_eq!(url::Url::parse(&url).unwrap().package().is_some(), is_package, "{path}");
    }
}
