//! A Squid with a `store_id_program` of its own.

use std::fs;

use inkling::internals::lab::{Lab, Reply, Setup};
use inkling::internals::squid::Program;

use super::Proxy;
use crate::support::{INKLING, failure, number};

fn helper_line() -> String {
    let squid = Program::find().unwrap().path;
    let helper = squid.parent().unwrap().join("../lib/squid/storeid_file_rewrite");
    format!("store_id_program {} $LAB/patterns\nstore_id_children 1 startup=1 queue-size=100", helper.display())
}

pub(super) fn with_patterns(patterns: &str, settings: &str) -> Proxy {
    let setup = Setup { extra: helper_line(), capacity_bytes: 1 << 20, ..Setup::default() };
    let mut lab = Lab::prepare(INKLING.as_ref(), setup).unwrap();
    lab.write("patterns", patterns).unwrap();
    lab.start_squid().unwrap();
    Proxy { daemon: Proxy::daemon(&lab, settings), lab, requests: 0, random: fastrand::Rng::with_seed(1) }
}

#[test]
fn it_is_steered_by_its_ids() {
    let patterns = "^http://m\\d+\\.example/(\\S*)\thttp://mirrors.squid.internal/$1\n";
    let mut proxy = with_patterns(patterns, "mode = 'steer'\npolicy = 'lru'\nnever_store = 'http://m1.example/no/*'");
    let content = "x".repeat(40_000);
    for (n, query) in (0..60).zip(["", "?secret=hush"].into_iter().cycle()) {
        assert!(!proxy.get(&format!("http://m{{}}.example/{n}.deb{query}"), &content));
        assert!(proxy.get("http://m{}.example/hot.deb", &content) || n == 0);
        proxy.settle();
    }
    let status = proxy.settle();
    assert!(status["mode"] == "steer" && status["tracked_urls"] == 61, "{status}");
    assert!(number(&status["purges"]["removed"]) >= 30.0 && status["purges"]["absent"] == 0, "{status}");
    assert!(!proxy.lab.read("inkling.requests").contains("hush"));
    assert!(!crate::support::is_stored(&mut proxy.lab, "http://m1.example/no/1.deb", &Reply::sized(10)));
}

#[test]
fn setup_does_not_replace_it() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("squid.conf"), "http_port 3128\nstore_id_program /opt/ours\n").unwrap();
    let said = failure(folder.path(), &["setup", "--squid-conf", "squid.conf", "--apply", "--aliases"]);
    assert!(said.contains("/opt/ours") && said.contains("--no-aliases"), "{said}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}
