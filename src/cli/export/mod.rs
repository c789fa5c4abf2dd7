//! `inkling export`

#[cfg(feature = "parquet")]
mod days;
#[cfg(feature = "parquet")]
mod tables;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::database::DbArg;
use super::output::Format;
use crate::config::Config;

/// Write the database's requests and URL features as Parquet files, split by day
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling export --db inkling.db --parquet export/")]
pub struct Args {
    #[command(flatten)]
    db: DbArg,

    /// The folder in which to make `requests` and `url_features`
    #[arg(long, value_name = "FOLDER")]
    parquet: PathBuf,

    #[command(flatten)]
    format: Format,
}

#[cfg(feature = "parquet")]
pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    use crate::text::count;

    let store = crate::store::Store::open_read_only(args.db.path(&config))?;
    let written = tables::write(&store, &args.parquet, super::output::progress_reporter("Exporting"))?;
    args.format.print(&written, |written| {
        let [requests, urls, days] = [written.requests, written.urls, written.days].map(count);
        format!("Wrote to {}. Requests: {requests}. URLs: {urls}. Days: {days}.", args.parquet.display())
    })?;
    Ok(ExitCode::SUCCESS)
}

#[cfg(not(feature = "parquet"))]
pub fn run(_: Args, _: Config) -> Result<ExitCode> {
    anyhow::bail!("this build has no Parquet; build Inkling again with its default features")
}
