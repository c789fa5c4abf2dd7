//! Changes to files that can be taken back byte for byte.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use memchr::memmem::find;

const BEGIN: &str = "# BEGIN Inkling: `inkling setup --remove` takes these lines out again.";
const END: &str = "# END Inkling";

/// `lines` between the marks by which [`without_blocks`] knows them.
pub fn block(lines: &str) -> String {
    format!("{BEGIN}\n{}\n{END}\n", lines.trim_end())
}

/// `text`, then a line break of our own, in case its last line has none, and then a block.
pub fn with_last_block(text: &[u8], lines: &str) -> Vec<u8> {
    [text, if text.is_empty() { b"" } else { b"\n" }, block(lines).as_bytes()].concat()
}

fn find_block(text: &[u8]) -> Option<Range<usize>> {
    let start = find(text, BEGIN.as_bytes())?;
    let end = start + find(&text[start..], END.as_bytes())?;
    Some(start..memchr::memchr(b'\n', &text[end..]).map_or(text.len(), |length| end + length + 1))
}

pub fn first_block(text: &[u8]) -> &[u8] {
    find_block(text).map_or(&[], |range| &text[range])
}

pub fn without_blocks(text: &[u8]) -> Vec<u8> {
    let mut text = text.to_vec();
    while let Some(Range { start, end }) = find_block(&text) {
        // Our line break stays if it now parts two lines of the administrator's.
        let before = &text[..start];
        let own_break = before.ends_with(b"\n\n") || before == b"\n" || (end == text.len() && before.ends_with(b"\n"));
        text.drain(start - usize::from(own_break)..end);
    }
    text
}

/// One file, as it is and as it is to be. `None` means absent.
pub struct Change {
    pub path: PathBuf,
    pub before: Option<Vec<u8>>,
    pub after: Option<Vec<u8>>,
    /// What to show of the new content.
    pub summary: String,
    pub mode: u32,
    /// User and group; `None` leaves each to whoever writes the file.
    pub owner: (Option<u32>, Option<u32>),
}

impl Change {
    /// A change that changes nothing yet. An existing file keeps its permissions and owner.
    pub fn of(path: &Path) -> Result<Self> {
        // Through any link, so that it stays a link.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let before = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            read => Some(read.map_err(|error| explain("read", &path, &error))?),
        };
        let found = fs::metadata(&path).ok();
        let mode = found.as_ref().map_or(0o644, |found| found.mode() & 0o7777);
        let owner = found.map(|found| (found.uid(), found.gid())).unzip();
        Ok(Self { path, after: before.clone(), before, summary: String::new(), mode, owner })
    }

    /// The file without our blocks.
    pub fn theirs(&self) -> Vec<u8> {
        without_blocks(self.before.as_deref().unwrap_or_default())
    }

    pub fn to(self, content: impl Into<Vec<u8>>, summary: impl Into<String>) -> Self {
        Self { after: Some(content.into()), summary: summary.into(), ..self }
    }

    pub fn is_needed(&self) -> bool {
        self.before != self.after
    }

    fn put(&self, content: Option<&[u8]>) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(Path::new("."));
        let Some(content) = content else {
            fs::remove_file(&self.path)?;
            if folder.file_name().is_some_and(|name| name == "inkling" || name == "inkling.service.d") {
                // This fails, rightly, unless it is empty.
                let _ = fs::remove_dir(folder);
            }
            return Ok(());
        };
        if !folder.exists() {
            fs::create_dir_all(folder)?;
            fs::set_permissions(folder, Permissions::from_mode(0o755))?;
        }
        // A whole new file first, so that a full disk cannot leave half of one.
        let mut new = tempfile::Builder::new().prefix(".inkling").tempfile_in(folder)?;
        new.write_all(content)?;
        fchown(new.as_file(), self.owner.0, self.owner.1)?;
        new.as_file().set_permissions(Permissions::from_mode(self.mode))?;
        new.as_file().sync_all()?;
        match new.into_temp_path().persist(&self.path) {
            // A file mounted into a container cannot be replaced.
            Err(failed) if failed.error.kind() == ErrorKind::ResourceBusy => fs::write(&self.path, content),
            result => result.map_err(|failed| failed.error),
        }
    }
}

/// Makes the changes in order and then calls `check`. If anything fails, takes them all back.
pub fn apply(changes: &[Change], check: impl FnOnce() -> Result<()>) -> Result<()> {
    let mut done = Vec::new();
    let written = changes.iter().try_for_each(|change| {
        change.put(change.after.as_deref()).map_err(|error| explain("write", &change.path, &error))?;
        done.push(change);
        Ok(())
    });
    let Err(error) = written.and_then(|()| check()) else { return Ok(()) };
    for change in done.into_iter().rev() {
        let restored = change.put(change.before.as_deref());
        restored.with_context(|| format!("cannot put {} back after this failure: {error:#}", change.path.display()))?;
    }
    Err(error.context("nothing was changed"))
}

fn explain(verb: &str, path: &Path, error: &io::Error) -> anyhow::Error {
    let fix = if error.kind() == ErrorKind::PermissionDenied { "; run this as root" } else { "" };
    anyhow!("cannot {verb} {}: {error}{fix}", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_come_out_byte_for_byte() {
        for theirs in [&b"a\n"[..], b"a", b"a\r\n", b"\n", b"\n\na\n\n", b"caf\xe9"] {
            let edited = with_last_block(&[block("first").as_bytes(), theirs].concat(), "last");
            assert_eq!(without_blocks(&edited), theirs);
        }
    }

    #[test]
    fn lines_added_later_stay_lines() {
        for theirs in ["a", "a\n"] {
            let edited = [with_last_block(theirs.as_bytes(), "ours"), b"b\n".into()].concat();
            assert_eq!(without_blocks(&edited), b"a\nb\n");
        }
    }
}
