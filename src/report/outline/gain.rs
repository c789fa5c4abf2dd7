//! What Inkling saved.

use super::{Block, Prominence, Table, date};
use crate::report::gain::{Day, Gain};
use crate::text::{count, signed, size};

pub fn blocks(Gain { saved, days }: &Gain) -> Vec<Block> {
    if !saved.steered {
        return Vec::new();
    }
    let summary = format!(
        "In the last 30 days, and against a stock Squid, the origin was spared {saved}. That is after {} mistakes ({}): \
         fetches that a stock Squid would have been spared.",
        count(saved.mistakes.fetches),
        size(saved.mistakes.bytes)
    );
    let cells = |Day { start, saved }: &Day| {
        let (day, mistakes) = (date(*start, "%-d %b %Y"), count(saved.mistakes.fetches));
        vec![day, count(saved.requests), signed(saved.fetches, count), signed(saved.bytes, size), mistakes]
    };
    let most = days.iter().map(|day| day.saved.fetches).max().unwrap_or(0).max(1);
    let table = Table {
        title: "Saved at the origin, by day".into(),
        header: vec!["Day", "Requests", "Fetches saved", "Bytes saved", "Mistakes"],
        rows: days.iter().map(cells).collect(),
        bars: days.iter().map(|day| day.saved.fetches.max(0) as f64 / most as f64).collect(),
        prominence: Prominence::Wide,
    };
    vec![Block::Text(summary), Block::Table(table)]
}
