//! Logs as administrators have them: from a real Squid, through real rotation, and at their worst.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use inkling::internals::lab::{Lab, Reply, Setup};
use inkling::internals::log::{self, Checkpoint, Follower, Options, Request};
use inkling::internals::squid::SquidConf;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{INKLING, failure, inkling, json, lab, shared, wait_until};

const LINE: &str = "1600000000.250 31 10.1.1.1 TCP_MISS/200 4100 GET http://x.test/a - HIER_DIRECT/10.9.9.9 text/css\n";

fn counts(result: &Value) -> [u64; 4] {
    ["lines", "requests", "cacheable", "malformed"].map(|name| result[name].as_u64().unwrap())
}

fn collect<T>(path: &Path, options: &Options, pick: impl Fn(&Request) -> T) -> Vec<T> {
    let mut picked = Vec::new();
    let keep = |request: &Request| {
        picked.push(pick(request));
        Ok(())
    };
    log::read(&[path.into()], options, |_, _| {}, keep).unwrap();
    picked
}

#[test]
fn odd_lines_give_their_known_results() {
    let Some(path) = shared("logs/odd-lines.log") else { return };
    let folder = TempDir::new().unwrap();
    assert_eq!(counts(&json(folder.path(), &["ingest", "--db", "db", path.to_str().unwrap()])), [19, 17, 9, 1]);
    let read = collect(&path, &Options::default(), |request| (request.url.to_owned(), request.object_size()));
    assert_eq!(read[..4].iter().map(|(_, size)| *size).collect::<Vec<_>>(), [Some(5120), Some(5127), None, None]);
    let endings = ["/two words.pdf", "/café.html", "]:8080/x.css", "/y.js", "/z.js"];
    assert!(read[4..9].iter().zip(endings).all(|((url, _), ending)| url.ends_with(ending)), "{read:?}");
}

#[test]
fn every_format_of_a_real_squid_gives_the_same_requests() {
    let mut definitions = String::from(
        "logformat piped %{%F %T}tg.%03tu | %6tr | %-15>a | %Ss/%03>Hs | %<st | %rm | %ru | %{User-Agent}>h | %mt\n\
         logformat quoted [%tl] %>a:%>p \"%rm %ru HTTP/%rv\" %>Hs %<st \"%{User-Agent}>h\" [%ru] %Ss:%Sh\n\
         logformat escaped %tS,%tr,%#rm,%#ru,%Ss,%>Hs,%<st,%/{User-Agent}>h\n",
    );
    let formats = ["squid", "common", "combined", "piped", "quoted", "escaped"];
    definitions.extend(formats.map(|name| format!("access_log stdio:$LAB/{name}.log logformat={name}\n")));
    let traffic: [(&str, &[u8]); 8] = [
        ("GET", b"http://x.test/a"),
        ("GET", b"http://x.test/a"),
        ("GET", "http://X.test:80/q%20x/~é,[1]|\"\\".as_bytes()),
        ("GET", b"http://x.test:8080/caf\xe9"),
        ("GET", b"http://x.test/find?a=b%26c"),
        ("GET", b"ftp://ann:s3cret@x.test/file"),
        ("HEAD", b"http://x.test/b"),
        ("GET", b"/not-a-proxy-request"),
    ];
    for mime_headers in ["off", "on"] {
        let extra = format!("{definitions}log_mime_hdrs {mime_headers}");
        let mut lab = lab(Setup { extra, fetches_only: false, ..Setup::default() });
        for (method, url) in traffic {
            let headers = ["User-Agent: A \"B\" | [c], d\\", "Connection: close"];
            // The lab's client expects a body, which a reply to HEAD does not have.
            assert!(lab.request(method, url, &headers).is_ok() || method == "HEAD");
        }
        lab.stop_squid().unwrap();

        let conf = SquidConf::read(&lab.path("squid.conf")).unwrap();
        let pick = |r: &Request| (r.method.to_owned(), r.url.to_owned(), r.status, r.bytes, r.result.to_owned());
        let expected = collect(&lab.path("squid.log"), &Options::default(), pick);
        let urls: Vec<&str> = expected.iter().map(|request| request.1.as_str()).collect();
        let exact =
            ["http://x.test/q%20x/~é,[1]|\"\\", "http://x.test:8080/café", "http://x.test/find?", "ftp://x.test/file"];
        assert_eq!((urls.len(), &urls[2..6]), (traffic.len(), &exact[..]));
        assert_eq!(collect(&lab.path("inkling.requests"), &Options::default(), pick), expected);
        for name in formats {
            let log = format!("{name}.log");
            let options = conf.logformat(name).map(|format| Options::with_logformat(&format).unwrap());
            assert_eq!(collect(&lab.path(&log), &options.unwrap_or_default(), pick), expected, "{}", lab.read(&log));
            let result =
                json(lab.folder(), &["ingest", "--db", &format!("{name}.db"), "--squid-conf", "squid.conf", &log]);
            assert_eq!(counts(&result), [8, 8, 5, 0], "{name}");
        }
    }
}

#[test]
fn inklings_format_carries_a_real_replys_headers() {
    let mut lab = lab(Setup { full_urls: true, ..Setup::default() });
    let varied = Reply { fresh_seconds: 600, ..Reply::varying(700) };
    lab.request("GET", b"http://x.test/a?b=%26~", &[&varied.header(), "Accept-Encoding: gzip, br"]).unwrap();
    lab.get("http://x.test/b?token=s3cret", &Reply { no_store: true, ..Reply::sized(5) }).unwrap();
    lab.stop_squid().unwrap();
    let read = collect(&lab.path("inkling.requests"), &Options::default(), |request| {
        let log::Hints { content_length, forbids_storing, vary_mark, .. } = request.hints;
        let minutes = request.hints.fresh_seconds.filter(|_| !forbids_storing).map(|seconds| seconds.div_ceil(60));
        format!("{} {content_length:?} {forbids_storing} {minutes:?} {vary_mark}", request.url)
    });
    let first = r#"http://x.test/a?b=%26~ Some(700) false Some(10) accept-encoding="gzip,%20br""#;
    assert_eq!(read, [first, "http://x.test/b? Some(5) true None "]);
}

/// A follower that is restarted from its checkpoints, with all that it has read.
struct Restarted {
    log: PathBuf,
    follower: Option<Follower>,
    saved: Vec<Checkpoint>,
    urls: Vec<String>,
}

impl Restarted {
    fn catch_up(&mut self) {
        let paths = [self.log.clone()];
        let follower = self.follower.get_or_insert_with(|| Follower::new(&paths, &Options::default(), &self.saved));
        let mut keep = |request: &Request| {
            self.urls.push(request.url.into());
            Ok(())
        };
        while follower.poll(100, &mut keep).unwrap() > 0 {}
        let new = follower.checkpoints();
        self.saved.retain(|old| new.iter().all(|new| new.id != old.id));
        self.saved.extend(new);
    }
}

fn run(lab: &Lab, command: &str) {
    let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
    let output = Command::new("sh").args(["-c", command]).env("PATH", path).current_dir(lab.folder()).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn nothing_is_lost_to_logrotate_or_squids_own_rotation() {
    let logs = [("numbered", 20), ("renamed", 0), ("truncated", 0)];
    let extra =
        logs.map(|(name, kept)| format!("access_log stdio:$LAB/{name} logformat=squid rotate={kept}\n")).concat();
    let mut lab = lab(Setup { inkling: false, faketime: false, extra, ..Setup::default() });
    let folder = lab.folder().display();
    let rules = format!(
        "rotate 20\ncompress\n{folder}/renamed {{\n delaycompress\n nocreate\n}}\n{folder}/truncated {{\n copytruncate\n}}\n"
    );
    fs::write(lab.path("logrotate.conf"), rules).unwrap();
    let mut followers =
        logs.map(|(name, _)| Restarted { log: lab.path(name), follower: None, saved: Vec::new(), urls: Vec::new() });
    followers.iter_mut().for_each(Restarted::catch_up);

    let mut sent = Vec::new();
    let mut send = |lab: &mut Lab| {
        let url = format!("http://x.test/{:03}.gif", sent.len());
        lab.get(&url, &Reply::sized(10)).unwrap();
        wait_until("the request is logged", || lab.read("truncated").contains(&url));
        sent.push(url);
    };
    for round in 0..6 {
        send(&mut lab);
        run(&lab, "chmod 600 logrotate.conf && logrotate --force --state logrotate.state logrotate.conf");
        // Squid has not been told yet, so this goes to the renamed file.
        send(&mut lab);
        run(&lab, "squid -f \"$PWD/squid.conf\" -k rotate");
        wait_until("Squid reopens its logs", || lab.path("renamed").exists());
        for restarted in &mut followers {
            // It is down through three rotations.
            if (2..5).contains(&round) { restarted.follower = None } else { restarted.catch_up() }
        }
    }
    assert!(["numbered.5", "renamed.6.gz", "truncated.6.gz"].iter().all(|name| lab.path(name).exists()));
    for restarted in followers {
        assert_eq!(restarted.urls, sent, "{}", restarted.log.display());
    }
}

#[test]
fn a_line_of_a_gigabyte_is_skipped_in_little_memory() {
    let megabyte = vec![b'x'; 1 << 20];
    let as_is = |bytes: &[u8]| bytes.to_vec();
    let compressed = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    for encode in [as_is as fn(&[u8]) -> Vec<u8>, compressed] {
        let folder = TempDir::new().unwrap();
        let mut child = Command::new("sh")
            .args(["-c", "ulimit -v 262144 && exec \"$0\" ingest --json --db db -", INKLING])
            .current_dir(&folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut input, piece) = (child.stdin.take().unwrap(), encode(&megabyte));
        (0..1024).for_each(|_| input.write_all(&piece).unwrap());
        input.write_all(&encode(format!("\n{LINE}").as_bytes())).unwrap();
        drop(input);
        let output = child.wait_with_output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("limit of 1 MB") && output.stderr.len() < 1000);
        assert_eq!(counts(&serde_json::from_slice(&output.stdout).unwrap()), [2, 1, 1, 1]);
    }
}

#[test]
fn a_wrong_format_is_explained_briefly() {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("short.log", &"1600000000 GET http://x.test/a 200\n".repeat(50_000));
    write("squid.conf", "include more.conf");
    write("more.conf", "logformat short %ts %rm %ru %>Hs\naccess_log /var/log/squid/short.log short");
    let fail = |flags: &[&str]| failure(folder.path(), &[&["ingest", "--db", "db", "short.log"], flags].concat());
    for (message, parts) in [
        (fail(&[]), ["line 1: 1600000000 GET", "`GET` where", "--logformat"]),
        (fail(&["--squid-conf", "squid.conf"]), ["short.log", "`short`", "lacks %<st"]),
        (fail(&["--logformat", "%ts %rm %ru %>Hs %<st"]), ["line 1", "it ends where", "given logformat"]),
    ] {
        assert!(parts.iter().all(|part| message.contains(part)) && message.len() < 1000, "{message}");
    }

    write("mixed.log", &format!("{LINE}{}", "junk\n".repeat(50_000)));
    let output = inkling(folder.path(), &["ingest", "--db", "db", "mixed.log"]);
    assert!(output.status.success() && output.stderr.len() < 3000);
}
