//! What every test needs: the binary, a scratch folder, and a way to wait.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use inkling::internals::lab::{Lab, Reply, Setup, Workload};
use serde_json::Value;

pub const INKLING: &str = env!("CARGO_BIN_EXE_inkling");

/// Runs `inkling` in `folder`.
pub fn inkling(folder: &Path, arguments: &[&str]) -> Output {
    Command::new(INKLING).args(arguments).current_dir(folder).output().unwrap()
}

/// Runs `inkling --json`, which must succeed.
pub fn json(folder: &Path, arguments: &[&str]) -> Value {
    let output = inkling(folder, &[arguments, &["--json"]].concat());
    assert!(output.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Runs `inkling`, which must fail, and returns what it said.
pub fn failure(folder: &Path, arguments: &[&str]) -> String {
    let output = inkling(folder, arguments);
    assert!(!output.status.success(), "{arguments:?} succeeded");
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// Waits for a condition. The deadline only keeps a broken build from hanging.
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A reference file from beside the checkout. Says so if the test must be skipped for lack of it.
pub fn shared(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(name);
    if !path.exists() {
        skip(&format!("needs ../shared/{name}"));
    }
    path.exists().then_some(path)
}

/// The rows of a reference table, less its header.
pub fn reference(table: &Path) -> Vec<Vec<String>> {
    let text = fs::read_to_string(table).unwrap();
    text.lines().skip(1).map(|line| line.split('\t').map(String::from).collect()).collect()
}

/// Says why a test cannot run here.
pub fn skip(why: &str) {
    // Straight to the descriptor, since the test runner hides what a passing test prints.
    std::io::Write::write_all(&mut std::io::stderr(), format!("skipped: {why}\n").as_bytes()).unwrap();
}

/// A real Squid and its origin.
pub fn lab(setup: Setup) -> Lab {
    Lab::start(INKLING.as_ref(), setup).unwrap()
}

/// Asks for a new URL twice, and says whether Squid kept it in between.
pub fn is_stored(lab: &mut Lab, url: &str, reply: &Reply) -> bool {
    let [first, second] = [(); 2].map(|()| lab.get(url, reply).unwrap());
    assert!(!first.hit, "{url} was cached already");
    assert_eq!([first.response.body_bytes, second.response.body_bytes], [reply.size; 2], "{url}");
    second.hit
}

pub fn generate(log: &Path, lines: u64) {
    Workload::new(lines).write(File::create(log).unwrap()).unwrap();
}

/// So many generated lines, each a whole cacheable reply that is logged as a miss.
pub fn all_misses(lines: usize) -> String {
    let mut log = Vec::new();
    Workload::new(lines as u64 * 2).write(&mut log).unwrap();
    let as_miss = |line: &str| {
        let mut fields: Vec<&str> = line.split_whitespace().collect();
        let is_whole = fields[3].ends_with("/200") && fields[5] == "GET" && !fields[6].contains('?');
        fields[3] = "TCP_MISS/200";
        is_whole.then(|| fields.join(" ") + "\n")
    };
    String::from_utf8(log).unwrap().lines().filter_map(as_miss).take(lines).collect()
}
