//! The file that `model export` writes and `model import` reads.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::{Deserialize, Serialize};

use crate::model::Candidate;
use crate::text;

const FORMAT: u32 = 1;
/// Several times the largest forest.
const MAX_SIZE: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Header {
    inkling_model_format: u32,
}

#[derive(Serialize)]
struct Exported {
    #[serde(flatten)]
    header: Header,
    #[serde(flatten)]
    candidate: Candidate,
}

pub fn to_json(candidate: Candidate) -> Result<String> {
    Ok(serde_json::to_string(&Exported { header: Header { inkling_model_format: FORMAT }, candidate })?)
}

pub fn write(path: &Path, json: &str) -> Result<()> {
    let mut start = [0; 15];
    let is_database = path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && &start == b"SQLite format 3";
    ensure!(!is_database, "{} is a database and was left untouched; give --output another name", path.display());
    fs::write(path, format!("{json}\n")).with_context(|| format!("cannot write {}", path.display()))
}

pub fn read(path: &Path) -> Result<Candidate> {
    let json = read_text(path).with_context(|| format!("cannot read {}", path.display()))?;
    let not_a_model = || format!("{} is not a model as `inkling model export` writes it", path.display());
    let header: Header = serde_json::from_slice(&json).with_context(not_a_model)?;
    ensure!(
        header.inkling_model_format <= FORMAT,
        "{} is from a newer version of Inkling; upgrade this one to import it",
        path.display()
    );
    let candidate: Candidate = serde_json::from_slice(&json).with_context(not_a_model)?;
    candidate.model.check().with_context(not_a_model)?;
    Ok(candidate)
}

/// A byte-order mark is honoured, since PowerShell's `>` writes UTF-16.
fn read_text(path: &Path) -> Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path.as_os_str() == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut json = Vec::new();
    DecodeReaderBytesBuilder::new().strip_bom(true).build(source).take(MAX_SIZE + 1).read_to_end(&mut json)?;
    ensure!(json.len() as u64 <= MAX_SIZE, "it is over {}, which no model is", text::size(MAX_SIZE));
    Ok(json)
}
