//! What a hit is worth.

use serde::{Deserialize, Serialize};

use crate::features::Features;

/// Under `balanced`, what the hit ratio counts beside the byte hit ratio, which is harder to raise.
const BALANCE: f32 = 0.65;
/// Under `hits`, bytes only break near ties. That costs about a thousandth in hit ratio and gains
/// some twenty in byte hit ratio.
const TIE_BREAK: f32 = 0.04;
/// Under `latency`, what the usual fetch time counts beside the object's latest, which was partly luck.
const USUAL_FETCH: f32 = 0.4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Objective {
    /// The most requests served from the cache
    Hits,
    /// The most bytes served from the cache
    Bytes,
    /// Both of those, with few writes to disk
    #[default]
    Balanced,
    /// The most waiting saved
    Latency,
}

impl Objective {
    pub fn worth(self, features: &Features) -> f32 {
        let size = features.history.size.max(1) as f32;
        let relative_size = size / features.traffic.mean_size.max(1.0);
        match self {
            Self::Hits => 1.0 + TIE_BREAK * relative_size,
            Self::Bytes => size,
            Self::Balanced => BALANCE + relative_size,
            // With the one, a log without fetch times ranks as under `hits`.
            Self::Latency => 1.0 + features.history.fetch_ms as f32 + USUAL_FETCH * features.traffic.mean_fetch_ms,
        }
    }

    /// The write cost unless the administrator sets one. Only `balanced` gives up much to spare the disk.
    pub fn write_cost(self) -> f32 {
        if self == Self::Balanced { 0.07 } else { 0.01 }
    }
}
