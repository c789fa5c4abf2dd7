//! Policies by name.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result, bail};

use super::lru::Lru;
use super::{Policy, Settings};
use crate::model::ModelKind;

/// A policy that is known to exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicyName(String);

impl PolicyName {
    pub fn build(&self, _settings: Settings) -> Box<dyn Policy> {
        Box::new(Lru::default())
    }

    /// The kind of model that the policy asks, if any.
    pub fn model(&self) -> Option<ModelKind> {
        self.0.starts_with("learned").then_some(ModelKind::Hazard)
    }
}

impl FromStr for PolicyName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "lru" | "learned" | "learned-admission" => Ok(Self(name.to_owned())),
            _ => bail!("unknown policy"),
        }
    }
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Default for PolicyName {
    fn default() -> Self {
        Self("learned".to_owned())
    }
}
