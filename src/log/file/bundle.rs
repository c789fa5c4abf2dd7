//! The files in folders and in `tar` and `zip` archives.

use std::fs::{self, File};
use std::io::{self, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::Origin;

const MAX_FILES: usize = 10_000;
const MAX_DEPTH: usize = 3;
/// No log shrinks more than this, so an archive that grows further is a bomb.
const MAX_GROWTH: u64 = 1000;
const MIN_ALLOWANCE: u64 = 256 << 20;
const TAR_HEADER: u64 = 512;

/// One file to read.
pub struct Input {
    /// For a member of an archive, the archive's path and then its own.
    pub path: PathBuf,
    /// Whether it was named itself. Others are passed over if they are no logs.
    pub is_named: bool,
    member: Option<Origin>,
}

impl Input {
    pub fn open(&self) -> io::Result<Origin> {
        self.member.clone().map_or_else(|| Origin::open(&self.path), Ok)
    }
}

/// The file at `path`, or those that it holds.
pub fn unbundle(path: &Path) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    add(path, 0, &mut inputs).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(inputs)
}

fn add(path: &Path, depth: usize, inputs: &mut Vec<Input>) -> Result<()> {
    ensure!(inputs.len() < MAX_FILES, "it has over {MAX_FILES} files; name the logs in it, as in access.log*");
    let is_named = depth == 0;
    if path.is_dir() && path != Path::new("-") {
        let entries = if depth < MAX_DEPTH { fs::read_dir(path).map(Some) } else { Ok(None) };
        let entries = entries.or_else(|error| if is_named { Err(error) } else { Ok(None) })?;
        let mut paths: Vec<PathBuf> = entries.into_iter().flatten().flatten().map(|entry| entry.path()).collect();
        paths.sort();
        return paths.iter().try_for_each(|path| add(path, depth + 1, inputs));
    }
    let is_file = path.is_file() && path != Path::new("-");
    if !(is_file && unpack(path, inputs)?) && (is_file || is_named) {
        inputs.push(Input { path: path.into(), is_named, member: None });
    }
    Ok(())
}

/// Returns whether the file is an archive. One that cannot be opened is left for the reader to complain of.
fn unpack(path: &Path, inputs: &mut Vec<Input>) -> Result<bool> {
    let (Ok(origin), Ok(mut file)) = (Origin::open(path), File::open(path)) else { return Ok(false) };
    let (mut spool, mut magic) = (Spool::new(path, origin.size(), inputs), [0; 4]);
    if file.read_exact(&mut magic).is_ok() && magic == *b"PK\x03\x04" {
        let mut archive = zip::ZipArchive::new(file)?;
        for index in 0..archive.len() {
            let member = archive.by_index(index)?;
            if member.is_file() {
                spool.add(&member.mangled_name()?, member)?;
            }
        }
        return Ok(true);
    }
    let (Ok(mut bytes), mut head) = (origin.decompressed(), Vec::new()) else { return Ok(false) };
    if bytes.by_ref().take(TAR_HEADER).read_to_end(&mut head).is_err() || !is_tar(&head) {
        return Ok(false);
    }
    for member in tar::Archive::new(Cursor::new(head).chain(bytes)).entries()? {
        let member = member?;
        if member.header().entry_type().is_file() {
            let name = member.path()?.into_owned();
            spool.add(&name, member)?;
        }
    }
    Ok(true)
}

fn is_tar(head: &[u8]) -> bool {
    matches!(head.get(257..263), Some(b"ustar\0" | b"ustar "))
}

/// Members are read side by side, which a compressed archive does not allow. So they are copied, compressed,
/// into one temporary file that has no name, and that therefore goes with the process.
struct Spool<'a> {
    archive: &'a Path,
    file: Option<Arc<File>>,
    allowance: u64,
    inputs: &'a mut Vec<Input>,
}

impl<'a> Spool<'a> {
    fn new(archive: &'a Path, size: u64, inputs: &'a mut Vec<Input>) -> Self {
        Self { archive, file: None, allowance: size.saturating_mul(MAX_GROWTH).max(MIN_ALLOWANCE), inputs }
    }

    fn add(&mut self, name: &Path, member: impl Read) -> Result<()> {
        ensure!(self.inputs.len() < MAX_FILES, "it has over {MAX_FILES} files; unpack it, and name the logs");
        let file = match &self.file {
            Some(file) => file,
            None => {
                self.file.insert(Arc::new(tempfile::tempfile().context("cannot make a temporary file; set TMPDIR")?))
            }
        };
        let (start, mut member) = ((&**file).stream_position()?, member.take(self.allowance));
        zstd::stream::copy_encode(&mut member, &**file, 1).with_context(|| format!("cannot unpack {name:?}"))?;
        self.allowance = member.limit();
        ensure!(self.allowance > 0, "it grows over {MAX_GROWTH} times as it is unpacked, which no log does");
        let member = Some(Origin::within(file.clone(), start..(&**file).stream_position()?));
        let path = self.archive.join(name.strip_prefix("/").unwrap_or(name));
        self.inputs.push(Input { path, is_named: false, member });
        Ok(())
    }
}
