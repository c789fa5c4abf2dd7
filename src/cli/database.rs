//! The flag of every subcommand that needs the database.

use std::path::{Path, PathBuf};

use crate::config::Config;

#[derive(Clone, Debug, clap::Args)]
pub struct DbArg {
    /// The database [default: /var/lib/inkling/inkling.db]
    #[arg(long, global = true, value_name = "FILE")]
    db: Option<PathBuf>,
}

impl DbArg {
    pub fn path<'a>(&'a self, config: &'a Config) -> &'a Path {
        self.db.as_deref().unwrap_or(&config.db)
    }
}
