//! Whole files: read once, and resumed from a checkpoint.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use tempfile::TempDir;

use super::*;

/// A line whose request is known by its size, `number`.
pub fn line(number: u64) -> String {
    let (seconds, ms) = (1_600_000_000 + number / 4, number % 4 / 2);
    format!("{seconds}.{ms:03} 3 10.1.1.1 TCP_MISS/200 {number} GET http://x.test/é - HIER_DIRECT/10.9.9.9 text/css\n")
}

pub fn lines(numbers: impl IntoIterator<Item = u64>) -> String {
    numbers.into_iter().map(line).collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// Keeps checkpoints as the database does.
pub fn save(saved: &mut Vec<Checkpoint>, new: Vec<Checkpoint>) {
    saved.retain(|old| new.iter().all(|new| new.id != old.id));
    saved.extend(serde_json::from_str::<Vec<Checkpoint>>(&serde_json::to_string(&new).unwrap()).unwrap());
}

fn write(files: &[impl AsRef<[u8]>]) -> (TempDir, Vec<PathBuf>) {
    let folder = TempDir::new().unwrap();
    let paths: Vec<_> = (0..files.len()).map(|index| folder.path().join(format!("log{index}"))).collect();
    paths.iter().zip(files).for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    (folder, paths)
}

fn keep(numbers: &mut Vec<u64>) -> impl FnMut(&Request) -> anyhow::Result<()> {
    |request| {
        assert_eq!(request.url, "http://x.test/é");
        numbers.push(request.bytes);
        Ok(())
    }
}

/// The numbers that a follower finds in up to `max_lines` of `file`, carrying on from `saved`.
fn resume(file: impl AsRef<[u8]>, saved: &mut Vec<Checkpoint>, max_lines: usize) -> Vec<u64> {
    let (_folder, paths) = write(&[file]);
    let (mut follower, mut numbers) = (Follower::new(&paths, &Options::default(), saved), Vec::new());
    follower.poll(max_lines, keep(&mut numbers)).unwrap();
    save(saved, follower.checkpoints());
    numbers
}

fn read_all(files: &[impl AsRef<[u8]>]) -> (Vec<u64>, Summary) {
    let ((_folder, paths), mut numbers) = (write(files), Vec::new());
    let summary = read(&paths, &Options::default(), |_, _| {}, keep(&mut numbers)).unwrap();
    (numbers, summary)
}

fn failure(file: impl AsRef<[u8]>) -> String {
    let (_folder, paths) = write(&[file]);
    format!("{:#}", read(&paths, &Options::default(), |_, _| {}, |_| Ok(())).unwrap_err())
}

#[test]
fn the_way_a_log_is_saved_changes_nothing() {
    let text = lines(0..3000);
    let (first, second) = text.as_bytes().split_at(1000);
    let bzip2 = |bytes| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms = [
        text.clone().into_bytes(),
        gzip(text.trim_end()),
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        text.replace('\n', "\n\n \n").into_bytes(),
        format!("time elapsed client result bytes method URL\n# comment\n{text}").into_bytes(),
        format!("{}{}", "\0".repeat(300_000), text.replace('\n', "\n\0\0")).into_bytes(),
        text.chars().map(|c| c as u8).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        gzip(gzip(&utf16)),
        utf16,
        [gzip(first), gzip(second)].concat(),
        [bzip2(first), bzip2(second)].concat(),
        [first, second].map(|part| liblzma::encode_all(part, 1).unwrap()).concat(),
        [first, second].map(|part| zstd::encode_all(part, 1).unwrap()).concat(),
    ];
    for (index, form) in forms.iter().enumerate() {
        let (numbers, summary) = read_all(&[form]);
        assert!(numbers.into_iter().eq(0..3000) && summary.malformed == 0, "form {index}");
        let mut saved = Vec::new();
        let parts = [1400, usize::MAX, usize::MAX].map(|max_lines| resume(form, &mut saved, max_lines));
        assert!(!parts[1].is_empty() && parts.concat().into_iter().eq(0..3000), "form {index}");
    }
}

#[test]
fn files_are_merged_in_time_order() {
    let files = [lines(40..60), lines((0..40).step_by(4)), lines(60..70), String::new(), lines((2..40).step_by(4))];
    assert!(read_all(&files).0.into_iter().eq((0..40).step_by(2).chain(40..70)));
}

#[test]
fn shared_data_counts_once() {
    let [old, new, whole] = [lines(0..30), lines(30..60), lines(0..60)].map(String::into_bytes);
    for files in [
        vec![whole.clone(), gzip(&whole), whole.clone()],
        vec![new.clone(), whole.clone(), old.clone()],
        vec![lines(21..60).into(), old.clone()],
        vec![[new.clone(), old.clone()].concat(), new, old],
    ] {
        let (mut numbers, summary) = read_all(&files);
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(0..60));
        assert_eq!(summary.duplicates, summary.lines - 60);
    }
}

#[test]
fn twin_requests_count_twice() {
    assert_eq!(read_all(&[lines([1, 1, 9]), lines([1, 1, 9])]).0, [1, 1, 9]);
    assert_eq!(read_all(&[lines([9, 20]), lines([1, 9])]).0, [1, 9, 9, 20], "either side of a rotation");
    assert_eq!(read_all(&[lines([1]), lines([1])]).0, [1], "the same file");
}

#[test]
fn a_checkpoint_knows_its_file_by_content() {
    let mut saved = Vec::new();
    let mut again = |file: Vec<u8>| resume(file, &mut saved, usize::MAX);
    assert_eq!(again(format!("{}{}", lines(0..2), &line(2)[..40]).into()), [0, 1]);
    assert_eq!(again(gzip(lines(0..4).trim_end_matches("css\n"))), [2, 3]);
    assert_eq!(again(gzip(lines(0..6))), [4, 5]);
    assert_eq!(again(lines([0, 7, 8, 9, 10, 11, 12]).into()).len(), 7, "it only begins alike");
    assert_eq!(again(lines(0..7).into()), [6]);
}

#[test]
fn an_overlong_line_is_skipped() {
    let (numbers, summary) = read_all(&[format!("{}{}\n{}", line(1), "x".repeat(5 << 20), line(2))]);
    assert_eq!((numbers, summary.lines, summary.malformed), (vec![1, 2], 3, 1));
    assert!(summary.examples[0].problem.contains("limit of 1 MB") && summary.examples[0].text.len() < 300);
}

#[test]
fn malformed_lines_are_counted_and_few_are_shown() {
    let (numbers, summary) = read_all(&[format!("{}{}", "junk\n".repeat(3), (line(1) + "junk\n").repeat(50))]);
    assert_eq!((numbers.len(), summary.malformed), (50, 53));
    assert_eq!(summary.examples.iter().map(|example| example.line).collect::<Vec<_>>(), [1, 2, 3, 5, 7]);
}

#[test]
fn a_file_that_is_no_log_is_an_error() {
    let message = failure("\nDear reader,\nhello\n");
    assert!(
        ["log0", "line 2: Dear reader,", "%ts", "--logformat"].iter().all(|part| message.contains(part)),
        "{message}"
    );
    assert!(failure("1600000000.000 RELEASE -1 FFFFFFFF 0A ? ? ? ? ?/? ?/? ? ?\n").contains("store.log"));
    assert!(failure(&gzip(line(1))[..20]).contains("cannot read"));
}

#[test]
fn an_archive_that_is_cut_short_gives_what_it_has() {
    let archive = gzip(lines(0..9000));
    let mut saved = Vec::new();
    let half = &archive[..archive.len() / 2];
    let start = resume(half, &mut saved, usize::MAX);
    assert!(start.len() > 1000 && start == read_all(&[half]).0);
    assert!(start.into_iter().chain(resume(archive, &mut saved, usize::MAX)).eq(0..9000));
}

#[test]
fn rival_formats_must_agree_unless_the_name_decides() {
    let (_folder, paths) = write(&["1600000000 5 700 200 GET /a\n"]);
    let size_with = |log: &str| {
        let (mut options, mut size) = (Options::default(), 0);
        options.add_candidate("one", "%ts %tr %<st %>Hs %rm %ru", Some("/var/log/one".as_ref()));
        options.add_candidate("two", "%ts %<st %tr %>Hs %rm %ru", Some(log.as_ref()));
        let keep = |request: &Request| {
            size = request.bytes;
            Ok(())
        };
        read(&paths, &options, |_, _| {}, keep).map(|_| size)
    };
    assert_eq!(size_with("/var/log/log").unwrap(), 5);
    assert!(size_with("/var/log/two").unwrap_err().to_string().contains("size is 700 in format `one`, but 5 in `two`"));
}
