//! The policies of five papers on learned web caching. `docs/papers.md` says where each leaves its paper.

mod acash;
mod acme;
mod classified_lru;
mod combiner;
mod fuzzy;
mod icwcs;
mod lowest_chance;
mod spy;
mod weight_ranking;

pub use acash::Acash;
pub use acme::Acme;
pub use combiner::Combiner;
pub use fuzzy::fuzzy;
pub use icwcs::Icwcs;
pub use lowest_chance::LowestChance;
pub use spy::Spy;
pub use weight_ranking::WeightRanking;
