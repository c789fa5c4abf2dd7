//! Reads and checks the configuration file.

use std::path::Path;

use anyhow::{Context, Result};

use super::Config;

impl Config {
    /// Reads `path`. Without one, reads the installed file if there is one, or gives the defaults.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let installed = Path::new(super::DEFAULT_PATH);
        let Some(path) = path.or(installed.exists().then_some(installed)) else {
            return Ok(Self::default());
        };
        let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        toml::from_str(&text).with_context(|| format!("in {}", path.display()))
    }
}
