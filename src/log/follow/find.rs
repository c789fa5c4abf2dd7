//! Finds a log's current file and those that rotation has made of it.

use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

/// A file on disk. It says whether a file is worth a look, never what the file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp {
    pub inode: (u64, u64),
    pub size: u64,
    modified: (i64, i64),
}

impl From<&Metadata> for Stamp {
    fn from(metadata: &Metadata) -> Self {
        let modified = (metadata.mtime(), metadata.mtime_nsec());
        Self { inode: (metadata.dev(), metadata.ino()), size: metadata.len(), modified }
    }
}

pub struct Found {
    pub path: PathBuf,
    pub stamp: Stamp,
    /// Whether it has the log's own name.
    pub is_current: bool,
}

/// The log's rotated files, oldest first, and then the current one.
pub fn generations(log: &Path, olddir: Option<&Path>) -> Vec<Found> {
    let found = |path: PathBuf, is_current| {
        let metadata = fs::metadata(&path).ok().filter(Metadata::is_file)?;
        Some(Found { path, stamp: Stamp::from(&metadata), is_current })
    };
    let olddir = olddir.filter(|olddir| *olddir != folder_of(log));
    let entries =
        [folder_of(log)].into_iter().chain(olddir).flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let rotated = entries.filter(|path| path.file_name() != log.file_name() && is_named_after(path, log));
    let mut files: Vec<Found> = rotated.filter_map(|path| found(path, false)).collect();
    files.sort_by(|a, b| a.stamp.modified.cmp(&b.stamp.modified).then_with(|| b.path.cmp(&a.path)));
    files.extend(found(log.into(), true));
    files
}

/// Stands for the log's name in a checkpoint.
pub fn name_hash(log: &Path) -> u64 {
    xxh3_64(std::path::absolute(log).unwrap_or_else(|_| log.into()).as_os_str().as_bytes())
}

pub fn folder_of(log: &Path) -> &Path {
    log.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether `path` has the log's name, or one that rotation gives it: `access.log.0`,
/// `access.log-20240131.gz`, `access.log.old`, `access.1.log`.
pub fn is_named_after(path: &Path, log: &Path) -> bool {
    let (Some(name), Some(log)) = (path.file_name(), log.file_name()) else { return false };
    let (name, log) = (name.to_string_lossy(), log.to_string_lossy());
    let name = [".gz", ".bz2", ".xz", ".zst"].iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(&name);
    let is_serial = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit() || b".-_T:".contains(&byte));
    if let Some(suffix) = name.strip_prefix(&*log) {
        return suffix.is_empty() || suffix == ".old" || suffix.starts_with(['.', '-', '_']) && is_serial(suffix);
    }
    // Workers' logs are named as in access-2.log, so only a dot or a date marks a rotated one.
    let middle = log.strip_suffix(".log").and_then(|stem| name.strip_prefix(stem)?.strip_suffix(".log"));
    middle.is_some_and(|middle| is_serial(middle) && (middle.starts_with('.') || middle.len() > 8))
}
