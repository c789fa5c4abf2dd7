//! Policies that ask no model: Squid's own, the textbook ones, and those of today's caches.

mod fifo;
mod keys;
mod lru_min;
mod random;
mod s3fifo;
mod second_hit;
mod sieve;
mod sketch;
mod w_tinylfu;

pub use fifo::Fifo;
pub use keys::{file_size, gds, gdsf, lfu, lfuda, size};
pub use lru_min::LruMin;
pub use random::Random;
pub use s3fifo::S3Fifo;
pub use second_hit::SecondHit;
pub use sieve::Sieve;
pub use w_tinylfu::WTinyLfu;
