//! The daemon beside a real Squid, on what real HTTP and real configurations bring.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use inkling::internals::lab::{Daemon, Lab, Reply, Setup};
use inkling::internals::squid::Program;
use serde_json::Value;

use crate::support::{INKLING, is_stored, lab, skip, wait_until};
use crate::traffic::{CAPACITY, ONCE, fetch, steer_early, trained};

const FIFO: &str = "policy = 'fifo'\n";
/// Refuses whatever it sees for the first time.
const SECOND_HIT: &str = "policy = 'second-hit'\n";

fn setup(extra: &str) -> Setup {
    Setup { capacity_bytes: CAPACITY, extra: extra.into(), ..Setup::default() }
}

/// A lab whose `squid.conf` has gone through `edit`.
fn edited(setup: Setup, edit: impl Fn(&Lab, String) -> String) -> Lab {
    let mut lab = Lab::prepare(INKLING.as_ref(), setup).unwrap();
    lab.write("squid.conf", &edit(&lab, lab.read("squid.conf"))).unwrap();
    lab.start_squid().unwrap();
    lab
}

/// Fills the store one and a half times, with the `#` in `urls` counting up. Every purge must find its object.
fn assert_purges(lab: &mut Lab, daemon: &mut Daemon, urls: &str) {
    let (reply, mut status) = (Reply::sized(50_000).header(), Value::Null);
    for n in 0..120 {
        status = fetch(lab, daemon, &urls.replace('#', &n.to_string()), &[&reply]);
    }
    assert!(status["purges"]["removed"].as_u64() > Some(30) && status["purges"]["absent"] == 0, "{status}");
}

#[test]
fn a_rush_under_collapsed_forwarding_is_fetched_once_and_steering_goes_on() {
    let mut lab = lab(setup("collapsed_forwarding on"));
    let mut daemon = steer_early(&lab, SECOND_HIT);
    let replies = lab.rush("http://h.test/new", &[&Reply::sized(90_000).header()], 12).unwrap();
    assert!(replies.iter().all(|reply| reply.body_bytes == 90_000));
    assert_eq!(lab.origin.requests(), 1);
    daemon.catch_up(12).unwrap();
    assert_purges(&mut lab, &mut daemon, "http://h.test/#");
}

#[test]
fn queries_are_learned_and_purged_and_never_reach_the_disk() {
    let mut lab = lab(setup(""));
    let mut daemon = steer_early(&lab, FIFO);
    assert_purges(&mut lab, &mut daemon, "http://h.test/file?token=hunter#");
    let url = "http://h.test/file?token=hunter119";
    fetch(&mut lab, &mut daemon, url, &[]);
    assert_eq!(daemon.client.explain::<Value>(url).unwrap()["history"]["request_count"], 2);
    daemon.wait_until("all is recorded", |status| status["database"]["requests"] == 121).unwrap();
    daemon.stop().unwrap();
    for name in ["inkling.requests", "inkling.db", "inkling.db-wal", "daemon.log", "access.log", "cache.log"] {
        assert!(!lab.read(name).contains("hunter"), "{name}");
    }
    assert!(lab.read("inkling.db").contains("http://h.test/file?"));
}

#[test]
fn a_large_hot_object_is_cached_behind_a_rewriter_against_no_store_and_with_status_410() {
    let lines = "url_rewrite_program /usr/bin/sed -u cOK\\x20rewrite-url=http://h.test/once/large\n\
                 acl alias dstdomain -n alias.test\nurl_rewrite_access allow alias\nurl_rewrite_access deny all\n\
                 refresh_pattern forced 600 100% 600 ignore-no-store";
    let (mut lab, mut daemon) = trained(setup(lines));
    let large = Reply::sized(100_000);
    for (url, reply) in [
        ("http://alias.test/once/large".into(), large.clone()),
        (format!("{ONCE}/forced"), Reply { no_store: true, ..large.clone() }),
        (format!("{ONCE}/gone"), Reply { status: 410, ..large.clone() }),
    ] {
        let before = lab.origin.requests();
        (0..6).for_each(|_| drop(fetch(&mut lab, &mut daemon, &url, &[&reply.header()])));
        assert_eq!(lab.origin.requests() - before, 2, "{url} is refused once, and then kept");
    }
}

#[test]
fn stores_that_are_split_by_size_are_each_steered() {
    let mut lab = edited(setup("cache_dir ufs $LAB/small 4 4 16 max-size=4096"), |_, conf| {
        conf.replace("/cache 4 4 16", "/cache 4 4 16 min-size=4097")
    });
    let mut daemon = steer_early(&lab, FIFO);
    fetch(&mut lab, &mut daemon, "http://h.test/small", &[]);
    assert_purges(&mut lab, &mut daemon, "http://h.test/#");
    assert!(lab.get("http://h.test/small", &Reply::sized(1000)).unwrap().hit);
}

#[test]
fn the_control_port_works_under_passwords_and_reply_rules() {
    for lines in [
        "cachemgr_passwd s3cret all",
        "cachemgr_passwd disable all",
        "acl wanted dstdomain -n h.test\nhttp_reply_access allow wanted\nhttp_reply_access deny all",
    ] {
        let mut lab = lab(setup(lines));
        let mut daemon = steer_early(&lab, FIFO);
        assert_purges(&mut lab, &mut daemon, "http://h.test/#");
        let page = format!("http://lab.invalid:{}/squid-internal-mgr/storedir", lab.proxy.port());
        assert_ne!(lab.request("GET", page.as_bytes(), &[]).unwrap().response.status, 200, "{lines}");
    }
}

#[test]
fn the_control_ports_requests_reach_no_rewriter_and_no_icap_server() {
    let icap = TcpListener::bind("127.0.0.1:0").unwrap();
    let lines = format!(
        "url_rewrite_program /usr/bin/sed -nu -e w$LAB/rewritten -e cERR\nurl_rewrite_extras \"%>h\"\n\
         url_rewrite_children 1\nicap_enable on\nicap_service filter reqmod_precache icap://{}/ bypass=on\n\
         adaptation_access filter allow all",
        icap.local_addr().unwrap()
    );
    let (heard, hearsay) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        for mut stream in icap.incoming().flatten() {
            let lines = || BufReader::new(&stream).lines().map_while(Result::ok);
            // A request to adapt has two heads, and one for the options has one.
            let (mut input, mut text) = (lines(), String::new());
            text.extend(input.by_ref().take_while(|line| !line.is_empty()));
            let status = if text.starts_with("OPTIONS") { "200 OK\r\nMethods: REQMOD\r\nAllow: 204" } else { "204 No" };
            text.extend(input.take(if status.starts_with("204") { 99 } else { 0 }).take_while(|line| !line.is_empty()));
            let _ = heard.send(text);
            let reply =
                format!("ICAP/1.0 {status}\r\nISTag: \"1\"\r\nConnection: close\r\nEncapsulated: null-body=0\r\n\r\n");
            let _ = std::io::Write::write_all(&mut stream, reply.as_bytes());
        }
    });
    let mut lab = lab(setup(&lines));
    let mut daemon = steer_early(&lab, FIFO);
    assert_purges(&mut lab, &mut daemon, "http://h.test/#");
    for seen in [lab.read("rewritten"), hearsay.try_iter().collect()] {
        assert!(seen.contains("http://h.test/119") && !seen.contains(lab.read("inkling.secret").trim()), "{seen}");
    }
}

#[test]
fn no_verdict_purge_or_poll_adds_a_line_to_cache_log() {
    let mut lab = lab(setup(""));
    fetch_first(&mut lab);
    let before = lab.read("cache.log");
    let mut daemon = steer_early(&lab, SECOND_HIT);
    let (reply, mut status) = (Reply::varying(50_000).header(), Value::Null);
    for n in 0..240 {
        status =
            fetch(&mut lab, &mut daemon, &format!("http://h.test/?{}", n % 120), &[&reply, "Accept-Encoding: gzip"]);
    }
    assert!(
        status["verdicts"]["refused"].as_u64() > Some(100) && status["purges"]["removed"].as_u64() > Some(30),
        "{status}"
    );
    assert_eq!(lab.read("cache.log"), before);
}

/// Squid logs a little more in its first seconds, and when it first meets its peer.
fn fetch_first(lab: &mut Lab) {
    lab.get("http://h.test/first", &Reply::sized(1)).unwrap();
    wait_until("Squid has settled", || {
        lab.skip_seconds(1).is_ok() && lab.read("cache.log").contains("storeLateRelease")
    });
}

#[test]
fn the_lines_of_the_first_release_keep_working() {
    let mut lab = edited(setup(""), |lab, conf| {
        let folder = lab.folder().display().to_string();
        let old = include_str!("../formats/inkling-1.conf")
            .replace("access_log daemon:/var/log/squid/access.log squid", "")
            .replace(
                "/usr/lib/squid/inkling helper",
                "/usr/bin/env -u LD_PRELOAD /etc/squid/inkling helper --deadline-ms 10000",
            );
        let old = ["/var/log/squid", "/run/inkling", "/etc/squid"]
            .iter()
            .fold(old, |text, usual| text.replace(usual, &folder));
        old + &conf[conf.find("pid_filename").unwrap()..]
    });
    let mut daemon = steer_early(&lab, &format!("{FIFO}never_store = 'refused.test'"));
    assert_purges(&mut lab, &mut daemon, "http://h.test/#");
    assert!(!is_stored(&mut lab, "http://refused.test/", &Reply::sized(10)));
    assert!(is_stored(&mut lab, "http://h.test/?query", &Reply::sized(10)));
    assert_eq!(crate::doctor::ailments(&lab), ["squid_lines:warning"]);
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn bumped_https_is_admitted_refused_and_purged() {
    if !String::from_utf8_lossy(&Command::new(Program::find().unwrap().path).arg("-v").output().unwrap().stdout)
        .contains("--with-openssl")
    {
        return skip("needs a Squid with ssl-bump, such as Debian's squid-openssl");
    }
    let origin = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut lab = edited(Setup { faketime: false, ..setup("") }, |lab, conf| {
        let make = "req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout - -out -";
        let pem = Command::new("openssl").args(make.split(' ')).output().unwrap().stdout;
        let pem = lab.write("tls.pem", &String::from_utf8(pem).unwrap()).unwrap();
        let port = format!("http_port {}", lab.proxy);
        let bumping = format!(
            "{port} ssl-bump tls-cert={} generate-host-certificates=off\nsslcrtd_program /bin/cat\nssl_bump bump all\n\
             sslproxy_cert_error allow all\nacl tls_origin port {}\nalways_direct allow tls_origin",
            pem.display(),
            origin.port()
        );
        conf.replace(&port, &bumping)
    });
    let mut server = Command::new("openssl");
    server.args(["s_server", "-HTTP", "-quiet", "-cert", "tls.pem", "-accept", &origin.to_string()]);
    let _server = Server(server.current_dir(lab.folder()).stderr(Stdio::null()).spawn().unwrap());
    wait_until("the origin listens", || std::net::TcpStream::connect(origin).is_ok());
    let mut daemon = steer_early(&lab, &format!("{FIFO}never_store = '*/refused'"));

    // Returns the version that the client got, while the origin has `version`.
    let get = |lab: &Lab, daemon: &mut Daemon, name: &str, version: u8| {
        let date = chrono::Utc::now().format("%a, %d %b %Y %T GMT");
        let reply = format!(
            "HTTP/1.0 200 OK\r\nDate: {date}\r\nCache-Control: max-age=9999\r\nContent-Length: 1\r\n\r\n{version}"
        );
        fs::write(lab.path(name), reply).unwrap();
        let (read, url) = (daemon.status().unwrap()["log"]["cacheable"].as_u64(), format!("https://{origin}/{name}"));
        let got =
            Command::new("curl").args(["-qsSk", "--noproxy", "", "-x", &lab.proxy.to_string(), &url]).output().unwrap();
        assert_eq!(got.stdout.len(), 1, "{got:?}");
        daemon.wait_until("it is logged", |status| status["log"]["cacheable"].as_u64() > read).unwrap();
        got.stdout[0] - b'0'
    };
    assert_eq!([1, 2].map(|version| get(&lab, &mut daemon, "kept", version)), [1, 1]);
    assert_eq!([1, 2].map(|version| get(&lab, &mut daemon, "refused", version)), [1, 2]);
    assert_purges(&mut lab, &mut daemon, "http://h.test/#");
    assert_eq!(get(&lab, &mut daemon, "kept", 3), 3);
}
