//! What a hit is worth.

use serde::{Deserialize, Serialize};

use crate::features::History;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Objective {
    /// The most requests served from the cache
    Hits,
    /// The most bytes served from the cache
    Bytes,
    /// Between the two: a hit is worth the root of its size
    #[default]
    Balanced,
    /// The most waiting saved: a hit is worth its fetch time
    Latency,
}

impl Objective {
    pub fn worth(self, history: &History) -> f32 {
        let size = history.size.max(1) as f32;
        match self {
            Self::Hits => 1.0,
            Self::Bytes => size,
            Self::Balanced => size.sqrt(),
            // A log without fetch times then ranks as under `hits`.
            Self::Latency => history.fetch_ms.max(1) as f32,
        }
    }
}
