//! Parameters that mean nothing, and those that only seem to.

use std::fs;

use inkling::internals::lab::{Reply, Setup};
use inkling::internals::squid::wire::Manner;

use super::{FILES, Proxy};
use crate::support::{failure, inkling, json, number, wait_until};

const BUSTED: &str = "http://cdn.example/static/#.js?lang=klingon&_={}";

fn taught() -> Proxy {
    let mut proxy = Proxy::with_aliases();
    proxy.teach(BUSTED, &Reply::sized(0));
    proxy
}

fn hits(proxy: &mut Proxy) -> u32 {
    proxy.rounds(1, BUSTED, &Reply::sized(0))
}

#[test]
fn a_cache_buster_is_dropped_and_no_value_reaches_the_disk() {
    let mut proxy = Proxy::with_aliases();
    // One at a time, since two questions that wait for their log lines may share a slot, and one then goes uncounted.
    let round = |proxy: &mut Proxy| {
        let is_hit = |file: &u32| {
            let hit = proxy.get(&BUSTED.replace('#', &file.to_string()), &format!("file {file}"));
            proxy.settle();
            hit
        };
        (0..FILES).filter(is_hit).count() as u32
    };
    (0..6).for_each(|_| _ = round(&mut proxy));
    let quiet = proxy.lab.read("cache.log");
    assert_eq!(round(&mut proxy), FILES);
    assert!(!proxy.get("http://cdn.example/static/1.js?lang=de&_={}", "Datei 1"));
    assert_eq!(proxy.lab.read("cache.log"), quiet);

    let status = proxy.settle();
    assert_eq!(status["mode"], "steer");
    let saved = number(&status["aliases"]["saved"]["fetches"]);
    assert_eq!(saved, (proxy.requests - proxy.lab.origin.requests()) as f64);
    assert_eq!(number(&status["gain"]["saved"]["fetches"]), saved);
    wait_until("the savings are saved", || proxy.rules(&["active"])[0]["saved"]["fetches"] == saved);
    assert_eq!(proxy.rules(&["active"])[0]["parameters"][0], "_");
    let report = ["report", "--config", "inkling.toml"];
    assert_eq!(json(proxy.lab.folder(), &report)["aliases"]["rules"][0]["saved"]["fetches"], saved);
    let text = String::from_utf8(inkling(proxy.lab.folder(), &report).stdout).unwrap();
    assert!(text.contains("1: http://cdn.example/ without _"), "{text}");
    for file in ["inkling.requests", "inkling.db", "inkling.db-wal", "daemon.log"] {
        assert!(!proxy.lab.read(file).contains("klingon"), "{file}");
    }
}

#[test]
fn a_parameter_that_matters_but_leaves_size_and_etag_alone_is_kept() {
    let mut proxy = Proxy::with_aliases();
    for n in 1000..1100 {
        assert!(!proxy.get(&format!("http://cdn.example/tiles/{}.png?_={n}", n % 10), &format!("tile {n}")));
        proxy.settle();
    }
    assert_eq!(proxy.settle()["aliases"]["active"], 0);
}

#[test]
fn a_parameter_that_matters_on_a_few_paths_gives_no_wrong_reply() {
    let mut proxy = taught();
    for n in 0..10 {
        proxy.get(&format!("http://cdn.example/static/odd.js?lang=klingon&_={n}"), &format!("odd {n}"));
    }
    proxy.settle();
    assert_eq!(proxy.rules(&["retired"])[0]["counter_example"], "http://cdn.example/static/odd.js");
    assert!(failure(proxy.lab.folder(), &["aliases", "approve", "1", "--db", "inkling.db"]).contains("odd.js"));
}

#[test]
fn a_parameter_that_starts_to_matter_is_found_within_fifty_new_urls() {
    let mut proxy = taught();
    let mut wrong = 0;
    for n in 0..60 {
        let (url, content) = (BUSTED.replace('#', &(n % FILES).to_string()), format!("new {n}"));
        let is_wrong = proxy.ask(&url, &Reply::sized(0), &content, &[]).body != content.as_bytes();
        assert!(!is_wrong || wrong == n, "a wrong reply came after the audit");
        wrong += u32::from(is_wrong);
        proxy.settle();
    }
    assert!((1..50).contains(&wrong), "{wrong}");
    proxy.rules(&["retired"]);
}

#[test]
fn replies_that_may_be_personal_are_never_joined() {
    let mut proxy = taught();
    let url = BUSTED.replace('#', "1");
    for header in ["Cookie: id=ann", "Authorization: Basic YW5uOg=="] {
        assert!(!proxy.check(&url, &Reply::sized(0), "for ann", &[header]));
    }
    assert!(proxy.get(&url, "file 1"));

    let varying = Reply { vary: "Cookie".into(), ..Reply::sized(0) };
    let greeting = Reply { headers: "Set-Cookie: id=new\r\n".into(), ..Reply::sized(0) };
    assert_eq!(proxy.rounds(7, "http://varying.example/#.js?_={}", &varying), 0);
    assert_eq!(proxy.rounds(7, "http://greeting.example/#.js?_={}", &greeting), 0);
}

#[test]
fn no_client_can_ask_for_an_id() {
    let mut proxy = taught();
    let manner = Manner { takes_id: true, is_joinable: true, ..Manner::default() };
    let answer = proxy.daemon.client.answer("http://cdn.example/static/1.js?lang=klingon&_=1", manner).unwrap();
    let order = answer.alias.unwrap().order.unwrap();
    let id = &order[order.find("http").unwrap()..];
    assert!(proxy.lab.control.cached_copy(id, "").unwrap().is_some());
    let fetches = proxy.lab.origin.requests();
    for id in [id.into(), id.replace(".inkling.invalid/", ".INKLING.invalid.:80/")] {
        assert_eq!(proxy.lab.request("GET", id.as_bytes(), &[]).unwrap().response.status, 403, "{id}");
    }
    assert_eq!(proxy.lab.origin.requests(), fetches);
}

#[test]
fn requests_are_served_while_the_daemon_is_away_and_ids_outlast_it() {
    let mut proxy = Proxy::start(Setup { aliases: true, helper_deadline_ms: 2000, ..Setup::default() }, "");
    proxy.teach(BUSTED, &Reply::sized(0));
    proxy.rules(&["active"]);
    let db = rusqlite::Connection::open(proxy.lab.path("inkling.db")).unwrap();
    wait_until("the files are saved", || {
        db.query_row("SELECT count(*) FROM alias_files", [], |row| row.get(0)) == Ok(FILES)
    });
    let url = BUSTED.replace('#', "1");
    proxy.daemon.freeze().unwrap();
    assert!(!proxy.get(&url, "file 1") && !proxy.get(&url, "file 1"));

    let Proxy { mut lab, daemon, random, .. } = proxy;
    daemon.kill();
    assert_eq!(lab.request("GET", url.as_bytes(), &[]).unwrap().response.status, 200);
    let mut proxy = Proxy { daemon: Proxy::daemon(&lab, ""), lab, requests: 0, random };
    assert_eq!(hits(&mut proxy), FILES);
}

#[test]
fn observing_joins_nothing_and_shows_what_it_could_save() {
    let mut proxy = Proxy::start(Setup { aliases: true, ..Setup::default() }, "mode = 'observe'");
    assert_eq!(proxy.rounds(7, BUSTED, &Reply::sized(0)), 0);
    let aliases = &proxy.settle()["aliases"];
    assert!(aliases["saved"]["fetches"] == 0 && number(&aliases["could_save"]["fetches"]) >= 20.0, "{aliases}");
}

#[test]
fn an_id_never_outlives_the_refresh_pattern_of_its_url() {
    let extra = r"refresh_pattern ^http://cdn\.example/ 0 0% 0".into();
    let mut proxy = Proxy::start(Setup { aliases: true, extra, ..Setup::default() }, "");
    assert_eq!(proxy.rounds(7, BUSTED, &Reply::sized(0)), 0);
    proxy.rules(&["active"]);
}

#[test]
fn exported_rules_work_elsewhere_and_a_rejected_one_stays_so() {
    let mut proxy = taught();
    proxy.rules(&["active"]);
    let folder = proxy.lab.folder().to_owned();
    let export = |format| inkling(&folder, &["aliases", "export", "--db", "inkling.db", "--format", format]).stdout;
    let json = String::from_utf8(export("json")).unwrap();
    fs::write(folder.join("rules.json"), format!("\u{feff}{}", json.replace('\n', "\r\n"))).unwrap();
    for added in [1, 0] {
        assert_eq!(proxy.command(&["import", "rules.json", "--db", "other.db"])["added"], added);
    }
    let imported = &proxy.command(&["show", "1", "--db", "other.db"])[0];
    assert!(imported["state"] == "proposed" && imported["evidence"]["files"] == 0, "{imported}");
    fs::write(folder.join("rules.json"), json.replace("example/", "example")).unwrap();
    assert!(failure(&folder, &["aliases", "import", "rules.json", "--db", "other.db"]).contains("ends in /"));

    let mut other = super::own_helper::with_patterns(&String::from_utf8(export("storeid_file_rewrite")).unwrap(), "");
    assert_eq!(other.rounds(2, BUSTED, &Reply::sized(0)), FILES);
    assert!(!other.get("http://cdn.example/static/1.js?lang=de&_={}", "Datei 1"));

    proxy.decide(&["reject", "1"], 0);
    assert_eq!(proxy.rounds(6, BUSTED, &Reply::sized(0)), 0);
    proxy.rules(&["rejected"]);
}
