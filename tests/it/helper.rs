//! The helper answers every line once and stays alive, whatever it is sent.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread;

use crate::scripted_daemon::ScriptedDaemon;
use crate::support::{INKLING, wait_until};

/// A deadline that a busy machine cannot reach.
const PATIENT: [&str; 5] = ["helper", "--socket", "sock", "--deadline-ms", "60000"];

struct Helper {
    child: Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Helper {
    fn start(folder: &Path, arguments: &[&str]) -> Self {
        let mut command = Command::new(INKLING);
        command.args(arguments).current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self { replies: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    /// Sends whole lines and reads one reply for each.
    fn ask(&mut self, lines: impl AsRef<[u8]>) -> Vec<String> {
        let (lines, input) = (lines.as_ref(), self.child.stdin.as_mut().unwrap());
        thread::scope(|scope| {
            scope.spawn(|| input.write_all(lines).unwrap());
            self.replies.by_ref().take(memchr::memchr_iter(b'\n', lines).count()).map(Result::unwrap).collect()
        })
    }

    /// Ends the input, and returns the remaining replies and the warnings.
    fn finish(mut self) -> (Vec<String>, String) {
        assert!(self.child.try_wait().unwrap().is_none(), "the helper left early");
        let output = self.child.wait_with_output().unwrap();
        assert!(output.status.success());
        (self.replies.map(Result::unwrap).collect(), String::from_utf8_lossy(&output.stderr).into_owned())
    }
}

#[test]
fn passes_on_limits_with_and_without_channels() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = ScriptedDaemon::listen(&folder.path().join("sock"));
    let mut helper = Helper::start(folder.path(), &PATIENT);
    assert_eq!(
        helper.ask("18446744073709551615 http://h/%257E/limit-4k -\n007 http://h/a -\r\nhttp://h/limit-none -\n"),
        ["18446744073709551615 ERR inkling_limit=4k", "007 OK", "ERR inkling_limit=none"]
    );
    assert_eq!(daemon.asked()[0], "http://h/%7E/limit-4k");

    let numbers = 0..20_000;
    let replies =
        helper.ask(numbers.clone().map(|n| format!("{n} http://h/limit-{}k -\n", 1 << (n % 5))).collect::<String>());
    assert_eq!(replies, numbers.map(|n| format!("{n} ERR inkling_limit={}k", 1 << (n % 5))).collect::<Vec<_>>());

    helper.child.stdin.as_mut().unwrap().write_all(b"9 http://h/limit-1m").unwrap();
    assert_eq!(helper.finish(), (vec!["9 ERR inkling_limit=1m".to_owned()], String::new()));
}

#[test]
fn answers_empty_binary_and_huge_lines_in_order() {
    let folder = tempfile::tempdir().unwrap();
    ScriptedDaemon::listen(&folder.path().join("sock"));
    let mut helper = Helper::start(folder.path(), &PATIENT);
    let huge = format!("3 http://h/{}/limit-none -\n", "a".repeat(1 << 20));
    let lines =
        [&b"http://h/limit-1k\n\n1\n\0\xff\x1b \xfe\n2 !status\n"[..], huge.as_bytes(), b"4 http://h/limit-2k\n"];
    assert_eq!(
        helper.ask(lines.concat()),
        ["ERR inkling_limit=1k", "OK", "1 OK", "OK", "2 OK", "3 OK", "4 ERR inkling_limit=2k"]
    );
    assert!(helper.finish().0.is_empty());
}

#[test]
fn bad_flags_or_configuration_become_one_warning() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("broken.toml"), "mode = = 3").unwrap();
    for arguments in [
        &["helper", "--sockett", "x"][..],
        &["helper", "--socket"],
        &["helper", "--deadline-ms", "soon"],
        &["--bogus", "helper"],
        &["--config", "broken.toml", "helper", "--socket", "sock"],
        &["helper", "--config", "absent.toml"],
        &["helper", "--socket", &"x".repeat(300)],
    ] {
        let mut helper = Helper::start(folder.path(), arguments);
        for _ in 0..3 {
            assert_eq!(helper.ask("5 http://h/limit-none -\n"), ["5 OK"], "{arguments:?}");
        }
        assert_eq!(helper.finish().1.matches("as usual").count(), 1, "{arguments:?}");
    }
}

#[test]
fn finds_a_late_daemon_and_outlasts_a_confused_one() {
    let folder = tempfile::tempdir().unwrap();
    let mut helper = Helper::start(folder.path(), &PATIENT);
    assert_eq!(helper.ask("1 http://h/limit-none\n"), ["1 OK"]);
    ScriptedDaemon::listen(&folder.path().join("sock"));
    assert_eq!(helper.ask("2 http://h/limit-none\n"), ["2 ERR inkling_limit=none"]);
    assert_eq!(helper.ask("3 http://h/limit-nonsense\n"), ["3 OK"]);
    assert_eq!(helper.ask("4 http://h/limit-none\n"), ["4 ERR inkling_limit=none"]);
    helper.finish();
}

#[test]
fn outlasts_a_frozen_daemon_and_never_takes_a_late_answer_for_a_new_one() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = ScriptedDaemon::listen(&folder.path().join("sock"));
    let frozen = daemon.awake.lock().unwrap();
    let mut helper = Helper::start(folder.path(), &["helper", "--socket", "sock"]);
    // Far more than the socket's buffer holds.
    let line = format!("1 http://h/{}/limit-none\n", "a".repeat(4000));
    assert_eq!(helper.ask(line.repeat(2000)), ["1 OK"; 2000]);
    drop(frozen);
    wait_until("the helper asks again", || match &*helper.ask("2 http://h/limit-8k\n")[0] {
        "2 OK" => false,
        reply => reply == "2 ERR inkling_limit=8k" || panic!("{reply}"),
    });
    assert!(helper.finish().1.contains("no answer within 50 ms"));
}
