//! A bounded sample of past requests, each with what became of it.

use crate::features::{Features, KeyMap, Now, UrlKey};

/// One past request, and the next request for the same URL if it has come yet.
#[derive(Clone, Copy, Debug)]
pub struct Example {
    pub features: Features,
    pub next: Option<Now>,
}

/// Examples in time order, and the moment up to which their outcomes are known.
#[derive(Clone, Debug, Default)]
pub struct Examples {
    pub rows: Vec<Example>,
    pub end: Now,
}

impl Examples {
    /// Cuts in two by time. The earlier part forgets every outcome that the later part holds.
    pub fn split(&self, earlier_share: f64) -> (Self, Self) {
        let (earlier, later) = self.rows.split_at((self.rows.len() as f64 * earlier_share) as usize);
        let end = earlier.last().map(|example| example.features.now()).unwrap_or_default();
        let censored =
            |example: &Example| Example { next: example.next.filter(|next| next.tick <= end.tick), ..*example };
        (Self { rows: earlier.iter().map(censored).collect(), end }, Self { rows: later.to_vec(), end: self.end })
    }
}

/// Keeps an even sample of the requests that it is shown.
pub struct Collector {
    examples: Examples,
    /// The examples that still wait for their URL's next request.
    waiting: KeyMap<UrlKey, u32>,
    one_in: u64,
}

impl Collector {
    /// Enough to fit any of the models, in about 20 MB.
    const MAX_ROWS: usize = 1 << 17;
    /// Requests older than this many ticks say little about today's traffic.
    const MAX_AGE: u64 = 1 << 25;

    pub fn new() -> Self {
        Self { examples: Examples::default(), waiting: KeyMap::default(), one_in: 1 }
    }

    pub fn examples(&self) -> &Examples {
        &self.examples
    }

    pub fn observe(&mut self, features: &Features) {
        let (url, now) = (features.history.url, features.now());
        self.examples.end = now;
        if let Some(row) = self.waiting.remove(&url) {
            self.examples.rows[row as usize].next = Some(now);
        }
        if is_kept(now.tick, self.one_in) {
            self.waiting.insert(url, self.examples.rows.len() as u32);
            self.examples.rows.push(Example { features: *features, next: None });
            if self.examples.rows.len() >= Self::MAX_ROWS {
                self.thin();
            }
        }
    }

    fn thin(&mut self) {
        let Examples { rows, end } = &mut self.examples;
        rows.retain(|example| end.tick - example.features.now().tick < Self::MAX_AGE);
        if rows.len() > Self::MAX_ROWS * 3 / 4 {
            self.one_in *= 2;
            rows.retain(|example| is_kept(example.features.now().tick, self.one_in));
        }
        let open = rows.iter().zip(0..).filter(|(example, _)| example.next.is_none());
        self.waiting = open.map(|(example, row)| (example.features.history.url, row)).collect();
    }
}

/// Hashes the tick, so that traffic with a period cannot fall in step with the sample.
fn is_kept(tick: u64, one_in: u64) -> bool {
    xxhash_rust::xxh3::xxh3_64(&tick.to_le_bytes()) & (one_in - 1) == 0
}
