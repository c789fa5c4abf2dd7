//! `inkling setup` on copies of real configurations, with a real Squid running on the result.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;

use inkling::internals::lab::{Lab, Reply, Setup};

use crate::scripted_daemon::ScriptedDaemon;
use crate::support::{INKLING, failure, inkling, is_stored, json, skip, wait_until};

const SETUP: [&str; 3] = ["setup", "--squid-conf", "squid.conf"];

/// A lab whose `squid.conf` is the administrator's, with nothing of Inkling's in it.
fn site(theirs: &str) -> Lab {
    let lab = Lab::prepare(INKLING.as_ref(), Setup { faketime: false, ..Setup::default() }).unwrap();
    let theirs = theirs.replace("$LAB", lab.folder().to_str().unwrap()).replace("$PORT", &lab.proxy.to_string());
    lab.write("squid.conf", &(lab.confinement() + &theirs)).unwrap();
    fs::remove_file(lab.path("inkling.secret")).unwrap();
    lab
}

fn apply(lab: &Lab, flags: &[&str]) -> serde_json::Value {
    let port = lab.control.address.port().to_string();
    json(lab.folder(), &[&SETUP[..], &["--apply", "--control-port", &port], flags].concat())
}

fn remove(lab: &Lab) {
    json(lab.folder(), &[&SETUP[..], &["--remove"]].concat());
}

/// The content, permissions and owner of every file but those that a running Squid or daemon writes.
fn snapshot(lab: &Lab) -> BTreeMap<PathBuf, (u64, u32, u32)> {
    let paths = fs::read_dir(lab.folder()).unwrap().map(|entry| entry.unwrap().path());
    let is_output = |name: &str| [".log", ".out", ".requests", ".db", ".sock"].iter().any(|part| name.contains(part));
    let describe = |path: PathBuf| {
        let found = fs::metadata(&path).unwrap();
        let content = xxhash_rust::xxh3::xxh3_64(&fs::read(&path).unwrap());
        (path, (content, found.mode(), found.uid()))
    };
    paths.filter(|path| path.is_file() && !is_output(path.to_str().unwrap())).map(describe).collect()
}

#[test]
fn debians_configuration_goes_from_setup_to_a_green_doctor_and_back() {
    let debian = fs::read_to_string("/etc/squid/squid.conf").unwrap_or_default();
    if !debian.contains("\nhttp_port 3128\n") || debian.contains("Inkling") {
        return skip("needs Debian's own /etc/squid/squid.conf");
    }
    let debian = debian.replace("\nhttp_port 3128", "\nhttp_port $PORT").replace("\ncoredump_dir", "\n#");
    let mut lab = site(&debian.replace("/etc/squid/conf.d/", "$LAB/local-"));
    // The line that Debian invites its users to switch on, which comes early.
    lab.write("local-net.conf", "http_access allow localhost\n").unwrap();
    let before = snapshot(&lab);

    let shown = String::from_utf8(inkling(lab.folder(), &SETUP).stdout).unwrap();
    assert!(
        shown.contains("256 MB memory") && shown.contains("external_acl_type") && shown.contains("observe"),
        "{shown}"
    );
    assert_eq!(snapshot(&lab), before, "showing changes nothing");

    let applied = apply(&lab, &[]);
    assert!(applied["mode"] == "observe" && applied["steps"].to_string().contains("--mode steer"), "{applied}");
    // Squid's built-in log goes on; here it must do so inside the lab.
    let built_in = "access_log daemon:/var/log/squid/access.log squid";
    let moved = built_in.replace("/var/log/squid", lab.folder().to_str().unwrap());
    lab.write("inkling.conf", &lab.read("inkling.conf").replace(built_in, &moved)).unwrap();
    lab.start_squid().unwrap();
    let mut daemon = lab.start_daemon_on(&lab.path("inkling.toml")).unwrap();
    assert!(is_stored(&mut lab, "http://h.test/a", &Reply::sized(10)));
    daemon.catch_up(2).unwrap();
    wait_until("the administrator's log has both requests", || lab.read("access.log").matches("h.test/a").count() == 2);

    let doctor = inkling(lab.folder(), &["doctor", "--config", "inkling.toml"]);
    assert!(doctor.status.success(), "{}", String::from_utf8_lossy(&doctor.stdout));
    assert_eq!(lab.request("PURGE", b"http://h.test/a", &[]).unwrap().response.status, 403);
    assert!(json(lab.folder(), &["status", "--config", "inkling.toml"])["log"]["requests"].as_u64() >= Some(2));

    lab.stop_squid().unwrap();
    remove(&lab);
    assert_eq!(snapshot(&lab), before);
}

/// What Squid does with each kind of request that the rules below tell apart.
fn behaviour(lab: &mut Lab) -> Vec<String> {
    lab.start_squid().unwrap();
    let mut seen = Vec::new();
    for host in ["plain", "uncached", "unstored", "quiet", "banned"] {
        let url = format!("http://{host}.test/");
        for method in ["GET", "GET", "PURGE", "GET"] {
            let fetched = lab.request(method, url.as_bytes(), &[]).unwrap();
            seen.push(format!("{method} {host}: {} {}", fetched.response.status, fetched.hit));
        }
    }
    lab.stop_squid().unwrap();
    let log = lab.read("theirs.log");
    seen.extend(log.lines().filter(|line| line.contains(".test/") || line.contains("PURGE")).map(String::from));
    lab.write("theirs.log", "").unwrap();
    seen
}

#[test]
fn the_administrators_rules_and_logs_keep_their_meaning() {
    let common = "http_port $PORT\nlogformat short %rm %ru %>Hs\nacl quiet dstdomain -n quiet.test\n\
        acl uncached dstdomain -n uncached.test\nacl unstored dstdomain -n unstored.test\n\
        acl banned dstdomain -n banned.test\naccess_log none quiet\naccess_log stdio:$LAB/theirs.log short\n";
    let cases = [
        // Lists that end in a denial, and so allow the rest.
        ("cache deny uncached\nstore_miss deny unstored\nhttp_access deny banned\n", true),
        // Lists that end in an allowance, and so deny the rest; their own purge rule; no last line break.
        ("acl purge method PURGE\ncache allow !uncached\nstore_miss allow !unstored\nhttp_access allow !banned", true),
        ("cache allow all\r\nstore_miss allow all\r\nhttp_access allow all\r\n", true),
        // No rule lets anyone in.
        ("", false),
    ];
    let check = |(rules, asks): (&str, bool)| {
        let mut lab = site(&format!("{common}{rules}"));
        let (files, stock) = (snapshot(&lab), behaviour(&mut lab));
        apply(&lab, &[]);
        let daemon = ScriptedDaemon::listen(&lab.path("inkling.sock"));
        assert_eq!(behaviour(&mut lab), stock, "{rules}");
        assert_eq!(!daemon.asked().is_empty(), asks, "{rules}");
        remove(&lab);
        assert_eq!(snapshot(&lab), files, "{rules}");
    };
    // Most of the time goes on waiting for Squid to stop.
    std::thread::scope(|scope| cases.into_iter().for_each(|case| _ = scope.spawn(move || check(case))));
}

#[test]
fn a_second_setup_keeps_settings_and_a_removal_keeps_later_edits() {
    let lab = site("http_port $PORT\nhttp_access allow localhost\n");
    lab.write("inkling.toml", "objective = 'bytes'").unwrap();
    fs::set_permissions(lab.path("squid.conf"), fs::Permissions::from_mode(0o600)).unwrap();
    let theirs = lab.read("squid.conf");
    apply(&lab, &[]);
    assert_eq!(apply(&lab, &[])["files"].as_array().unwrap().len(), 0);
    assert_eq!(apply(&lab, &["--mode", "steer"])["files"].as_array().unwrap().len(), 1);
    assert_eq!(apply(&lab, &[])["mode"], "steer");
    assert_eq!(fs::metadata(lab.path("inkling.secret")).unwrap().mode() & 0o777, 0o640);

    lab.write("squid.conf", &(lab.read("squid.conf") + "cache_mem 8 MB\n")).unwrap();
    remove(&lab);
    assert_eq!(lab.read("squid.conf"), theirs + "cache_mem 8 MB\n");
    assert_eq!(lab.read("inkling.toml"), "objective = 'bytes'");
    assert_eq!(fs::metadata(lab.path("squid.conf")).unwrap().mode() & 0o777, 0o600);
}

#[test]
fn nothing_stays_changed_when_squid_objects_or_the_port_is_taken() {
    let lab = site("http_port $PORT\nacl inkling_port src 10.0.0.1\n");
    let before = snapshot(&lab);
    let said = failure(lab.folder(), &[&SETUP[..], &["--apply"]].concat());
    assert!(said.contains("nothing was changed") && said.contains("inkling_port"), "{said}");

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for port in [taken.local_addr().unwrap().port(), lab.proxy.port()] {
        let said = failure(lab.folder(), &[&SETUP[..], &["--apply", "--control-port", &port.to_string()]].concat());
        assert!(said.contains("is taken"), "{said}");
    }
    assert_eq!(snapshot(&lab), before);
}

#[test]
fn make_install_stages_every_file_and_uninstall_takes_them_away() {
    let stage = tempfile::tempdir().unwrap();
    let make = |goal: &str| {
        let settings = [format!("DESTDIR={}", stage.path().display()), format!("INKLING={INKLING}")];
        let mut make = std::process::Command::new("make");
        make.args([goal, "PREFIX=/opt/x", "CARGO=true"]).args(settings).current_dir(env!("CARGO_MANIFEST_DIR"));
        let output = make.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    make("install");
    for (file, text) in [
        ("opt/x/lib/systemd/system/inkling.service", "ExecStart=/opt/x/bin/inkling run"),
        ("etc/cron.d/inkling", "/opt/x/bin/inkling train"),
        ("etc/logrotate.d/inkling", "inkling.requests"),
        ("opt/x/share/man/man1/inkling-setup.1", "apply"),
        ("opt/x/share/bash-completion/completions/inkling.bash", "doctor"),
    ] {
        assert!(fs::read_to_string(stage.path().join(file)).unwrap().contains(text), "{file}");
    }
    assert!(fs::canonicalize(stage.path().join("opt/x/bin/inkling")).unwrap().ends_with("opt/x/lib/squid/inkling"));

    make("uninstall");
    let all = glob::glob(&format!("{}/**/*", stage.path().display())).unwrap().flatten();
    assert_eq!(all.filter(|path| !path.is_dir()).collect::<Vec<_>>(), [] as [PathBuf; 0]);
}

#[test]
fn a_container_keeps_its_files_beside_cache_log_and_follows_no_stream() {
    let lab = site(
        "http_port $PORT\ncache_log stdio:$LAB/logs/cache.log\naccess_log stdio:/dev/stdout\ncache_store_log stdio:/dev/stdout\n",
    );
    let files = json(lab.folder(), &SETUP)["files"].to_string();
    assert!(
        files.contains("/logs/inkling.requests") && files.contains("/logs/inkling.db") && !files.contains("store_log"),
        "{files}"
    );
}

#[test]
fn a_generated_file_is_warned_of_with_the_lines_for_its_generator() {
    let lab = site("http_port $PORT\n");
    assert_eq!(json(lab.folder(), &SETUP)["warnings"], serde_json::json!([]));
    lab.write("squid.conf", &format!("#\n# This file is managed by Puppet.\n{}", lab.read("squid.conf"))).unwrap();
    let warnings = json(lab.folder(), &SETUP)["warnings"].to_string();
    assert!(["will undo", "include /", "name=inkling"].iter().all(|part| warnings.contains(part)), "{warnings}");
}

#[test]
fn a_service_name_is_asked_for_once_and_then_remembered() {
    let lab = site("if ${service_name} = 7\nhttp_port $PORT\nendif\naccess_log stdio:$LAB/access${service_name}.log\n");
    assert!(failure(lab.folder(), &SETUP).contains("--service-name"));
    assert!(apply(&lab, &["-n", "7"])["access_logs"].to_string().contains("access7.log"));
    assert_eq!(json(lab.folder(), &SETUP)["files"], serde_json::json!([]));
}
