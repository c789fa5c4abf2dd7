//! The configurations of `docs/recipes.md`, each set up by `inkling setup` and run on a real Squid.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use inkling::internals::lab::{Daemon, Lab, Reply, Setup};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{INKLING, inkling, is_stored, json, wait_until};

/// The recipe's block in that language, with the lab's folder and ports in place of the page's.
fn block(lab: &Lab, recipe: &str, language: &str) -> String {
    let section = include_str!("../../docs/recipes.md").split("\n## ").find(|text| text.starts_with(recipe)).unwrap();
    let text = section.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0;
    let (folder, port) = (lab.folder().to_str().unwrap(), format!("http_port {}", lab.proxy));
    text.replace("http_port 3128", &port)
        .replace("http_port 80", &port)
        .replace("parent 8080", &format!("parent {}", lab.origin.address.port()))
        .replace("aufs /var/spool/squid ", "aufs /var/spool/squid/store ")
        .replace("/var/spool/squid", folder)
        .replace("/etc/proxy", folder)
        .replace(" 16 256", " 2 2")
}

fn prepare(recipe: &str) -> Lab {
    let lab = Lab::prepare(INKLING.as_ref(), Setup { faketime: false, ..Setup::default() }).unwrap();
    let mut theirs = block(&lab, recipe, "squid");
    if !theirs.contains("access_log") {
        // Squid's built-in log lies outside the lab.
        theirs += &format!("access_log daemon:{} squid\n", lab.path("access.log").display());
    }
    let is_left_to_lab = |line: &&str| !theirs.contains(line.split(' ').next().unwrap());
    let confinement: String = lab.confinement().split_inclusive('\n').filter(is_left_to_lab).collect();
    lab.write("squid.conf", &(confinement + &theirs)).unwrap();
    fs::remove_file(lab.path("inkling.secret")).unwrap();
    lab
}

fn start(recipe: &str) -> (Lab, Daemon) {
    let mut lab = prepare(recipe);
    let port = lab.control.address.port().to_string();
    json(lab.folder(), &["setup", "--squid-conf", "squid.conf", "--apply", "--mode", "steer", "--control-port", &port]);
    lab.write("inkling.toml", &(lab.read("inkling.toml") + &block(&lab, recipe, "toml"))).unwrap();
    lab.start_squid().unwrap();
    let daemon = lab.start_daemon_on(&lab.path("inkling.toml")).unwrap();
    (lab, daemon)
}

/// Waits until the daemon steers and has read so many requests, and has `doctor` find nothing wrong.
fn assert_steers(lab: &Lab, requests: u64) -> Value {
    let mut status = Value::Null;
    wait_until("the daemon steers", || {
        let output = inkling(lab.folder(), &["status", "--json", "--config", "inkling.toml"]);
        status = serde_json::from_slice(&output.stdout).unwrap_or_default();
        status["mode"] == "steer" && status["log"]["requests"].as_u64() >= Some(requests)
    });
    let doctor = inkling(lab.folder(), &["doctor", "--config", "inkling.toml"]);
    assert!(doctor.status.success(), "{}", String::from_utf8_lossy(&doctor.stdout));
    status
}

/// Larger than Squid's default limit, and with no lifetime of its own.
fn large_file() -> Reply {
    Reply { states_lifetime: false, ..Reply::sized(5 << 20) }
}

#[test]
fn a_package_cache_keeps_packages_and_no_stale_index() {
    let (mut lab, _daemon) = start("A package cache");
    assert!(is_stored(&mut lab, "http://mirror.example/pool/a_1_all.deb", &large_file()));
    for version in [1, 2] {
        let index = Reply { states_lifetime: false, version, ..Reply::sized(100 * u64::from(version)) };
        let fetched = lab.get("http://mirror.example/dists/stable/InRelease", &index).unwrap();
        assert_eq!(fetched.response.body_bytes, index.size);
    }
    assert_eq!(assert_steers(&lab, 4)["objective"], "bytes");
}

#[test]
fn an_update_cache_serves_ranges_from_one_fetch() {
    let (mut lab, _daemon) = start("An update cache");
    let url = "http://files.updates.example/big.cab";
    for first in [5_000_000, 0, 3_000_000] {
        let range = format!("Range: bytes={first}-{}", first + 999);
        let response = lab.request("GET", url.as_bytes(), &[&range, &large_file().header()]).unwrap().response;
        assert_eq!((response.status, response.body_bytes), (206, 1000));
    }
    assert_eq!(lab.origin.requests(), 1);
    assert_steers(&lab, 3);
}

#[test]
fn a_reverse_proxy_serves_its_own_site_alone() {
    let (mut lab, _daemon) = start("A reverse proxy");
    let get = |host: &str| lab.request("GET", b"/static/logo.png", &[&format!("Host: {host}")]).unwrap();
    let outcomes = ["www.example", "www.example", "other.example"].map(get);
    assert_eq!(
        outcomes.map(|fetched| (fetched.response.status, fetched.hit)),
        [(200, false), (200, true), (403, false)]
    );
    assert_eq!(assert_steers(&lab, 3)["objective"], "latency");
}

/// The entry point and all that it started, which end together as in a container.
struct Container(Child);

impl Container {
    fn start(lab: &Lab) -> Self {
        let flags = format!("--apply --control-port {}", lab.control.address.port());
        let script = lab.write("entry", &block(lab, "A container", "sh").replace("--apply", &flags)).unwrap();
        let (owner, output) = (fs::metadata(lab.folder()).unwrap(), fs::File::create(lab.path("entry.out")).unwrap());
        let path = format!("{}:{}:/usr/sbin", lab.folder().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.arg("-e").arg(script).env("PATH", path).current_dir(lab.folder()).stdout(Stdio::null()).stderr(output);
        let mut container = Self(shell.uid(owner.uid()).gid(owner.gid()).process_group(0).spawn().unwrap());
        wait_until("Squid listens", || {
            assert_eq!(container.0.try_wait().unwrap(), None, "{}", lab.read("entry.out"));
            lab.read("cache.log").contains("Completed Validation") && TcpStream::connect(lab.proxy).is_ok()
        });
        container
    }

    fn id(&self) -> Pid {
        Pid::from_raw(self.0.id() as i32)
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        let _ = killpg(self.id(), Signal::SIGKILL);
        let _ = self.0.wait();
    }
}

#[test]
fn a_container_steers_through_a_rotation() {
    let mut lab = prepare("A container");
    let container = Container::start(&lab);
    assert!(is_stored(&mut lab, "http://mirror.example/a.tgz", &large_file()));
    assert_steers(&lab, 2);

    kill(container.id(), Signal::SIGUSR1).unwrap();
    wait_until("the logs are rotated", || lab.path("inkling.requests.0").exists() && lab.path("access.log.0").exists());
    assert!(is_stored(&mut lab, "http://mirror.example/b.tgz", &large_file()));
    assert_steers(&lab, 4);
}
