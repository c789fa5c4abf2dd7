//! The include, the purge client and the cache manager client against a real Squid.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use inkling::internals::lab::{Lab, Reply, Setup, supports_workers};
use inkling::internals::log;
use inkling::internals::squid::PurgeOutcome::{Absent, Refused, Removed};
use inkling::internals::squid::http::Connection;
use inkling::internals::squid::{Control, Purge, PurgeOutcome, Purger, SquidConf, StoreAction, StoreEvent, StoreType};

use crate::scripted_daemon::ScriptedDaemon;
use crate::support::{is_stored, lab, skip, wait_until};

fn steered(setup: Setup) -> (Lab, ScriptedDaemon) {
    let lab = lab(setup);
    let daemon = ScriptedDaemon::listen(&lab.path("inkling.sock"));
    (lab, daemon)
}

fn purge(lab: &Lab, urls: &[&str]) -> Vec<PurgeOutcome> {
    let purges: Vec<_> = urls.iter().map(|url| Purge::Object(url)).collect();
    Purger::new(lab.control.clone()).purge(&purges).unwrap()
}

fn logged_urls(lab: &Lab, count: usize) -> Vec<String> {
    wait_until("the requests are logged", || lab.read("inkling.requests").lines().count() >= count);
    let mut urls = Vec::new();
    let keep = |request: &log::Request| {
        urls.push(request.url.to_owned());
        Ok(())
    };
    log::read(&[lab.path("inkling.requests")], &log::Options::default(), |_, _| {}, keep).unwrap();
    urls
}

#[test]
fn the_size_limit_holds_to_the_byte() {
    let (mut lab, _) = steered(Setup::default());
    for (limit, bytes) in [("1k", 1 << 10), ("16k", 16 << 10), ("2m", 2 << 20)] {
        assert!(is_stored(&mut lab, &format!("http://h.test/at/limit-{limit}"), &Reply::sized(bytes)));
        assert!(!is_stored(&mut lab, &format!("http://h.test/over/limit-{limit}"), &Reply::sized(bytes + 1)));
    }
    assert!(!is_stored(&mut lab, "http://h.test/limit-none", &Reply::sized(1)));
    assert!(is_stored(&mut lab, "http://h.test/limit-any", &Reply::sized(3 << 20)));

    let chunked = Reply { chunked: true, ..Reply::sized(9000) };
    assert!(is_stored(&mut lab, "http://h.test/chunked/limit-1k", &chunked));
    assert!(!is_stored(&mut lab, "http://h.test/chunked/limit-none", &chunked));
    assert!(!is_stored(&mut lab, "http://h.test/private", &Reply { no_store: true, ..Reply::sized(1) }));
}

#[test]
fn a_refused_object_that_is_already_cached_is_still_served_and_revalidated() {
    let mut lab = lab(Setup::default());
    let (url, reply) = ("http://h.test/limit-none", Reply { fresh_seconds: 1000, ..Reply::sized(5000) });
    assert!(is_stored(&mut lab, url, &reply));
    let daemon = ScriptedDaemon::listen(&lab.path("inkling.sock"));
    assert!(lab.get(url, &reply).unwrap().hit);
    lab.skip_seconds(2000).unwrap();
    assert!(lab.get(url, &reply).unwrap().hit && lab.get(url, &reply).unwrap().hit);
    assert_eq!((lab.origin.requests(), daemon.asked().len()), (1, 3));
    assert!(lab.origin.revalidations() > 0);
}

#[test]
fn squid_remembers_admissions_and_asks_again_after_refusals() {
    let (mut lab, daemon) = steered(Setup { ttl_seconds: 600, ..Setup::default() });
    for url in ["http://h.test/hot", "http://h.test/limit-none"].repeat(3) {
        lab.get(url, &Reply::sized(10)).unwrap();
    }
    lab.request("POST", b"http://h.test/form", &["Content-Length: 0"]).unwrap();
    lab.storage().unwrap();
    assert_eq!(daemon.asked(), [&["http://h.test/hot"][..], &["http://h.test/limit-none"; 3]].concat());
}

#[test]
fn helper_log_and_purge_agree_on_odd_urls() {
    let odd: [&[u8]; 5] = [
        "http://H.test:80/q%20x/~é".as_bytes(),
        b"http://h.test/caf\xe9",
        b"http://h.test/%25/%7e/\"'<>[]{}|\\^`",
        b"http://ann:secret@h.test/private",
        b"http://h.test/find?a=b%26c",
    ];
    for full_urls in [true, false] {
        let (mut lab, daemon) = steered(Setup { full_urls, ..Setup::default() });
        for url in odd {
            assert_eq!(lab.request("GET", url, &[]).unwrap().response.status, 200);
        }
        let (mut asked, logged) = (daemon.asked(), logged_urls(&lab, odd.len()));
        assert_eq!(asked[..2], ["http://h.test/q%20x/~é", "http://h.test/café"]);
        // Squid stores nothing that was fetched with a password.
        let outcomes = [Removed, Removed, Removed, Absent, Removed];
        assert_eq!(purge(&lab, &asked.iter().map(String::as_str).collect::<Vec<_>>()), outcomes);
        if !full_urls {
            asked[4] = "http://h.test/find?".into();
        }
        asked[3] = "http://h.test/private".into();
        assert_eq!(logged, asked);
        assert!(!lab.read("inkling.requests").contains("secret"));
    }
}

#[test]
fn only_inkling_can_purge_and_no_log_shows_it() {
    let mut lab = lab(Setup { fetches_only: false, ..Setup::default() });
    let (url, reply) = ("http://h.test/a", Reply::sized(10));
    assert!(is_stored(&mut lab, url, &reply));
    let with_secret = format!("X-Inkling-Secret: {}", lab.read("inkling.secret").trim());
    assert_eq!(lab.request("PURGE", url.as_bytes(), &[&with_secret]).unwrap().response.status, 403);

    for secret_file in [None, Some(lab.write("wrong.secret", "guess").unwrap())] {
        let outsider = Control::new(lab.control.address, secret_file.as_deref()).unwrap();
        assert!(outsider.storage().is_err());
        assert_eq!(Purger::new(outsider).purge(&[Purge::Object(url); 3]).unwrap(), [Refused; 3]);
    }
    let mut control = Connection::open(lab.control.address, std::time::Duration::from_secs(60)).unwrap();
    control.send(format!("GET {url} HTTP/1.1\r\n{with_secret}\r\n\r\n").as_bytes()).unwrap();
    assert_eq!(control.receive(&mut Vec::new()).unwrap().status, 403, "the control port is no proxy");

    assert!(lab.get(url, &reply).unwrap().hit);
    assert_eq!(purge(&lab, &[url, url]), [Removed, Absent]);
    lab.storage().unwrap();
    assert!(!lab.get(url, &reply).unwrap().hit);

    lab.stop_squid().unwrap();
    for name in ["access.log", "inkling.requests"] {
        let methods: Vec<_> =
            lab.read(name).lines().map(|line| line.split_whitespace().nth(5).unwrap().to_owned()).collect();
        assert_eq!(methods, ["GET", "GET", "PURGE", "GET", "GET"], "{name} holds the clients' requests alone");
    }
    assert_eq!(fs::metadata(lab.path("inkling.requests")).unwrap().permissions().mode() & 0o007, 0);
}

#[test]
fn the_daemon_reads_fetches_from_its_own_log_and_the_rest_from_squids() {
    let mut lab = lab(Setup::default());
    let mut daemon = lab.start_daemon("").unwrap();
    let (url, reply) = ("http://h.test/a", Reply { fresh_seconds: 1000, ..Reply::sized(10) });
    assert!(is_stored(&mut lab, url, &reply));
    lab.skip_seconds(2000).unwrap();
    assert!(lab.get(url, &reply).unwrap().hit && lab.origin.revalidations() == 1);
    assert_eq!(lab.request("PURGE", url.as_bytes(), &[]).unwrap().response.status, 403);
    // Squid logs this though it has no request, which some ACLs would warn of.
    drop(std::net::TcpStream::connect(lab.proxy).unwrap());

    let status = daemon.wait_until("all is recorded", |status| status["database"]["requests"] == 5).unwrap();
    assert_eq!([&daemon.catch_up(5).unwrap()["log"]["requests"], &status["database"]["malformed"]], [5, 0]);
    assert_eq!(["inkling.requests", "access.log"].map(|log| lab.read(log).matches(" GET ").count()), [2, 3]);
    assert!(!lab.read("cache.log").contains("inkling_"), "{}", lab.read("cache.log"));
}

#[test]
fn text_from_a_log_cannot_add_a_request_or_a_header() {
    let mut lab = lab(Setup::default());
    let victim = "http://h.test/victim";
    assert!(is_stored(&mut lab, victim, &Reply::sized(10)));
    let (ends_line, long) = (format!("{victim} HTTP/1.1\r\nX: y"), format!("http://h.test/{}", "a".repeat(9000)));
    let purges = [
        Purge::Object(&ends_line),
        Purge::Variant { url: victim, vary_mark: "accept=\"a\nX: y\"" },
        Purge::Marker { url: victim, vary_mark: "accept\r\nX: y" },
        Purge::Object("/victim"),
        Purge::Object("http://"),
        Purge::Object("http://h.test:99999/a b"),
        Purge::Object(&long),
        Purge::Object(victim),
    ];
    assert_eq!(Purger::new(lab.control.clone()).purge(&purges).unwrap(), [&[Absent; 7][..], &[Removed]].concat());
}

#[test]
fn one_variant_leaves_the_disk_and_the_others_still_hit() {
    let mut lab = lab(Setup::default());
    let (url, reply) = ("http://h.test/v?a=b", Reply::varying(50_000).header());
    let hits = |lab: &mut Lab, encoding: &str| {
        lab.request("GET", url.as_bytes(), &[&reply, &format!("Accept-Encoding: {encoding}")]).unwrap().hit
    };
    assert!(["gzip, br", "zstd"].iter().all(|encoding| !hits(&mut lab, encoding) && hits(&mut lab, encoding)));
    let (mut purger, log) = (Purger::new(lab.control.clone()), lab.read("cache.log"));
    let [first, second] = [r#"accept-encoding="gzip,%20br""#, r#"accept-encoding="zstd""#];
    assert_eq!(purger.purge(&[Purge::Variant { url, vary_mark: first }]).unwrap(), [Removed]);
    wait_until("the body has left the disk", || lab.storage().unwrap().used_bytes() < 100_000);
    assert!(hits(&mut lab, "zstd"));

    let rest = [Purge::Variant { url, vary_mark: second }, Purge::Marker { url, vary_mark: second }];
    assert_eq!(purger.purge(&rest).unwrap(), [Removed; 2]);
    wait_until("the marker has left too", || lab.storage().unwrap().used_bytes() == 0);
    assert_eq!((lab.origin.requests(), lab.read("cache.log")), (2, log));
}

#[test]
fn purges_go_on_in_bulk_and_after_a_restart() {
    let mut lab = lab(Setup::default());
    let urls: Vec<_> = (0..200).map(|n| format!("http://h.test/{n}")).collect();
    for url in urls.iter().step_by(2) {
        lab.get(url, &Reply::sized(700)).unwrap();
    }
    let purges: Vec<_> = urls.iter().map(|url| Purge::Object(url)).collect();
    let mut purger = Purger::new(lab.control.clone());
    assert_eq!(purger.purge(&purges[..100]).unwrap(), [Removed, Absent].repeat(50));

    let store_log = lab.read("store.log");
    let events: Vec<_> = store_log.lines().filter_map(StoreEvent::parse).filter(|event| event.file.is_some()).collect();
    assert_eq!((events[0].action, events[0].url, events[0].bytes), (StoreAction::Stored, Some(&*urls[0]), Some(700)));
    assert_eq!(events.iter().find(|event| event.action == StoreAction::Released).unwrap().file, events[0].file);

    lab.start_squid().unwrap();
    assert_eq!(purger.purge(&purges[100..]).unwrap(), [Removed, Absent].repeat(50));
    lab.stop_squid().unwrap();
    assert!(purger.purge(&purges).is_err());
}

fn check_store(store: StoreType, workers: u32, block_bytes: u64) {
    let (mut lab, _) = steered(Setup { store, workers, ..Setup::default() });
    assert!(!is_stored(&mut lab, "http://h.test/limit-none", &Reply::sized(100)));
    // Squid never promises to store a reply, and a busy one may not.
    wait_until("the object takes up space", || {
        lab.get("http://h.test/a", &Reply::sized(2 << 20)).unwrap();
        lab.storage().unwrap().used_bytes() >= 2 << 20
    });

    let storage = lab.storage().unwrap().with_conf(&SquidConf::read(&lab.path("squid.conf")).unwrap());
    let found = (storage.stores[0].kind, storage.workers, storage.stores[0].block_bytes, storage.capacity_bytes());
    assert_eq!(found, (store, workers, block_bytes, 16 << 20));
    assert!(storage.used_bytes() < 3 << 20, "{storage:?}");
    assert_eq!((storage.low_watermark, storage.max_object_bytes), (Some(0.9), Some(16 << 20)));
}

#[test]
fn the_cache_manager_describes_each_kind_of_store() {
    for (store, block_bytes) in
        [(StoreType::Ufs, 4096), (StoreType::Aufs, 4096), (StoreType::Rock, 16384), (StoreType::Memory, 4096)]
    {
        check_store(store, 1, block_bytes);
    }
}

#[test]
fn stores_are_counted_once_over_two_workers() {
    if !supports_workers() {
        return skip("needs root, user namespaces or write access to /run/squid");
    }
    std::thread::scope(|scope| {
        for (store, block_bytes) in [(StoreType::Aufs, 4096), (StoreType::Rock, 16384), (StoreType::Memory, 32768)] {
            scope.spawn(move || check_store(store, 2, block_bytes));
        }
    });
}

#[test]
fn squid_serves_on_with_a_misconfigured_helper_and_no_place_for_its_log() {
    let mut lab = Lab::prepare(crate::support::INKLING.as_ref(), Setup::default()).unwrap();
    let conf = lab.read("squid.conf").replace("--socket", "--sock-it").replace("inkling.requests", "gone/requests");
    lab.write("squid.conf", &conf).unwrap();
    lab.start_squid().unwrap();
    assert!(is_stored(&mut lab, "http://h.test/a", &Reply::sized(10)));
    assert_eq!(lab.read("cache.log").matches("store as usual").count(), 1);
    lab.rotate_logs().unwrap();
    assert!(is_stored(&mut lab, "http://h.test/b", &Reply::sized(10)));
}
