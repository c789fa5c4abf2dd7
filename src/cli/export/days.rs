//! Writes rows in time order to a Parquet file for each day, in folders named as Hive names partitions.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use parquet::basic::{Compression, ZstdLevel};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::TypePtr;

use crate::report::outline::date;

const DAY_MS: i64 = 86_400_000;
/// A row group is held in memory until it is written.
const GROUP_ROWS: usize = 1 << 17;
const GROUP_TEXT_BYTES: usize = 64 << 20;

pub enum Cell<'a> {
    Null,
    Flag(bool),
    Small(i32),
    Integer(i64),
    Real(f64),
    Text(&'a str),
}

/// One column of a row group. Only the list of its own type is used.
#[derive(Default)]
struct Column {
    /// Parquet's definition levels: 0 for a null.
    levels: Vec<i16>,
    flags: Vec<bool>,
    smalls: Vec<i32>,
    integers: Vec<i64>,
    reals: Vec<f64>,
    texts: Vec<ByteArray>,
}

pub struct DailyFiles {
    folder: PathBuf,
    schema: TypePtr,
    /// With its number since 1970.
    day: Option<(i64, SerializedFileWriter<File>)>,
    columns: Vec<Column>,
    text_bytes: usize,
    pub rows: u64,
    pub days: u64,
}

impl DailyFiles {
    /// `schema` is in Parquet's own notation.
    pub fn new(folder: &Path, schema: &str) -> Result<Self> {
        let schema = Arc::new(parse_message_type(schema)?);
        let columns = schema.get_fields().iter().map(|_| Column::default()).collect();
        fs::create_dir(folder)?;
        Ok(Self { folder: folder.into(), schema, day: None, columns, text_bytes: 0, rows: 0, days: 0 })
    }

    pub fn add(&mut self, time_ms: i64, cells: &[Cell]) -> Result<()> {
        let day = time_ms.div_euclid(DAY_MS);
        if self.day.as_ref().is_none_or(|(open, _)| *open != day) {
            self.close()?;
            (self.day, self.days) = (Some((day, self.open(day)?)), self.days + 1);
        } else if self.columns[0].levels.len() >= GROUP_ROWS || self.text_bytes >= GROUP_TEXT_BYTES {
            self.write_group()?;
        }
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            column.levels.push((!matches!(cell, Cell::Null)).into());
            match *cell {
                Cell::Null => {}
                Cell::Flag(value) => column.flags.push(value),
                Cell::Small(value) => column.smalls.push(value),
                Cell::Integer(value) => column.integers.push(value),
                Cell::Real(value) => column.reals.push(value),
                Cell::Text(value) => {
                    self.text_bytes += value.len();
                    column.texts.push(value.into());
                }
            }
        }
        self.rows += 1;
        Ok(())
    }

    /// Ends the file of the latest day.
    pub fn close(&mut self) -> Result<()> {
        self.write_group()?;
        self.day.take().map_or(Ok(()), |(_, file)| Ok(file.into_inner()?.sync_all()?))
    }

    fn open(&self, day: i64) -> Result<SerializedFileWriter<File>> {
        let folder = self.folder.join(date(day * DAY_MS / 1000, "day=%F"));
        fs::create_dir(&folder)?;
        // It names URLs, so it is as closed to other users as the logs are.
        let file = File::options().write(true).create_new(true).mode(0o640).open(folder.join("part-0.parquet"))?;
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default()));
        Ok(SerializedFileWriter::new(file, self.schema.clone(), Arc::new(properties.build()))?)
    }

    fn write_group(&mut self) -> Result<()> {
        let Some((_, file)) = &mut self.day else { return Ok(()) };
        let mut group = file.next_row_group()?;
        for column in self.columns.iter_mut().map(std::mem::take) {
            let (mut writer, levels) =
                (group.next_column()?.context("the schema lacks a column")?, Some(&column.levels[..]));
            match writer.untyped() {
                ColumnWriter::BoolColumnWriter(typed) => typed.write_batch(&column.flags, levels, None),
                ColumnWriter::Int32ColumnWriter(typed) => typed.write_batch(&column.smalls, levels, None),
                ColumnWriter::Int64ColumnWriter(typed) => typed.write_batch(&column.integers, levels, None),
                ColumnWriter::DoubleColumnWriter(typed) => typed.write_batch(&column.reals, levels, None),
                ColumnWriter::ByteArrayColumnWriter(typed) => typed.write_batch(&column.texts, levels, None),
                _ => bail!("the schema has a type that no cell has"),
            }?;
            writer.close()?;
        }
        self.text_bytes = 0;
        Ok(group.close().map(drop)?)
    }
}
