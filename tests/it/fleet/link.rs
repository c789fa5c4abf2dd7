//! HTTPS, passwords, and what is said when the link cannot work.

use std::fs;
use std::process::Command;

use inkling::internals::lab::clickhouse::{ClickHouse, Shape};

use crate::site::{DB, Site};
use crate::support::{self, INKLING};

fn make_certificates(site: &Site) {
    for arguments in [
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ] {
        let mut openssl = Command::new("openssl");
        openssl.args("req -x509 -newkey rsa:2048 -nodes -days 2".split(' ')).args(arguments.split_whitespace());
        let output = openssl.current_dir(site.folder()).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
}

#[test]
fn https_needs_the_authority_and_a_user_needs_the_password() {
    let site = Site::ingested(500);
    make_certificates(&site);
    let tls = Some(["server.pem", "server.key"].map(|name| site.path(name)));
    let clickhouse = ClickHouse::start(&Shape { tls, ..Shape::default() }).unwrap();
    fs::write(site.path("password"), format!("\u{feff}{}\r\n", ClickHouse::PASSWORD)).unwrap();
    fs::write(site.path("wrong"), "hunter2").unwrap();
    let [writer, reader] =
        ["writer", "reader"].map(|user| format!("https://{user}@{}/inkling", clickhouse.tls_address()));
    let push = |url, more: &[&'static str]| [&["fleet", "push", "--name", "a", "--fleet", url], more].concat();
    let both = ["--ca-file", "ca.pem", "--password-file", "password"];
    for (arguments, fix) in [
        (push(&writer, &both[2..]), "`fleet_ca_file`"),
        (push(&writer, &["--ca-file", "wrong"]), "PEM"),
        (push(&writer, &both[..2]), "`fleet_password_file`"),
        (push(&writer, &["--ca-file", "ca.pem", "--password-file", "wrong"]), "`fleet_password_file`"),
        (push(&reader, &both), "rights"),
    ] {
        let error = site.failure(&arguments);
        assert!(error.contains(fix) && !error.contains("hunter2"), "{arguments:?}: {error}");
    }
    let report = [&["report", "--fleet", &reader], &both[..]].concat();
    assert!(support::failure(site.folder(), &report).contains("has no fleet yet"));
    assert_eq!(site.json(&push(&writer, &both))["sent_requests"], 500);
    assert_eq!(support::json(site.folder(), &report)["requests"], 500);
    assert!(site.failure(&push(&writer, &[&both[..], &["--cluster", "lab"]].concat())).contains("made for one server"));

    // The configured password is for the configured fleet alone, and no proxy is used.
    site.configure(&format!(
        "fleet = '{writer}'\nfleet_name = 'b'\nfleet_password_file = 'password'\nfleet_ca_file = 'ca.pem'"
    ));
    let mut configured = Command::new(INKLING);
    configured.args(["fleet", "push", "--quiet", "--config", "inkling.toml"]).current_dir(site.folder());
    let proxy = format!("http://{}", clickhouse.address());
    let output = configured.env("ALL_PROXY", proxy).env_remove("NO_PROXY").env_remove("no_proxy").output().unwrap();
    assert!(output.status.success() && output.stdout.is_empty(), "{output:?}");
    let other = ["report", "--config", "inkling.toml", "--fleet", &reader, "--ca-file", "ca.pem"];
    assert!(support::failure(site.folder(), &other).contains("`fleet_password_file`"));
    assert_eq!(clickhouse.query("SELECT count() FROM inkling.requests").unwrap(), "1000");
}

#[test]
fn bad_settings_are_refused_before_anything_is_sent() {
    let (site, url) = (Site::new(), "http://clickhouse.example:8123/inkling");
    for (arguments, fix) in [
        (&["fleet", "push", "--name", "a"][..], "give --fleet URL"),
        (&["fleet", "push", "--fleet", url], "give --name NAME"),
        (&["fleet", "push", "--fleet", url, "--name", "a'b"], "letters, digits"),
        (&["fleet", "push", "--fleet", url, "--name", "a", "--password-file", "none"], "cannot read the password"),
        (&["report", "--fleet", "clickhouse.example"], "ends in a database"),
        (&["report", "--fleet", url, "--db", DB], "cannot be used with"),
        (&["train", "--fleet", url, "--db", DB], "cannot be used with"),
        (&["simulate", "--db", DB, "--proxy", "a"], "--fleet"),
        (&["run", "--config", site.configure(&format!("fleet = '{url}'")).to_str().unwrap()], "needs `fleet_name`"),
    ] {
        let error = support::failure(site.folder(), arguments);
        assert!(error.contains(fix), "{arguments:?}: {error}");
    }
}
