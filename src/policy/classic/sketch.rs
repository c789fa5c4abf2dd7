//! Approximate counts of recent requests in fixed memory: a count-min sketch that fades.

use xxhash_rust::xxh3::xxh3_128;

use crate::features::UrlKey;

const MAX_COUNT: u8 = 15;

pub struct Sketch {
    counters: Vec<u8>,
    additions: usize,
}

impl Sketch {
    /// For a cache of up to about this many objects.
    pub fn new(objects: u64) -> Self {
        let objects = objects.clamp(1 << 10, 1 << 21) as usize;
        Self { counters: vec![0; (objects * 16).next_power_of_two()], additions: 0 }
    }

    pub fn count(&self, url: UrlKey) -> u8 {
        self.cells(url).into_iter().map(|cell| self.counters[cell]).min().unwrap_or(0)
    }

    /// Every count halves after ten requests for each object that the cache holds.
    pub fn add(&mut self, url: UrlKey, held: usize) {
        // Raising only the lowest counters keeps collisions from inflating the others.
        let count = MAX_COUNT.min(self.count(url) + 1);
        for cell in self.cells(url) {
            self.counters[cell] = self.counters[cell].max(count);
        }
        self.additions += 1;
        // The second bound keeps halving cheap when the objects are few and large.
        if self.additions >= (10 * held).max(self.counters.len() / 64) {
            self.additions = 0;
            self.counters.iter_mut().for_each(|counter| *counter /= 2);
        }
    }

    fn cells(&self, url: UrlKey) -> [usize; 4] {
        let hash = xxh3_128(&url.0.to_le_bytes());
        [0, 32, 64, 96].map(|shift| (hash >> shift) as usize & (self.counters.len() - 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_saturate_and_then_halve() {
        let mut sketch = Sketch::new(1024);
        (0..3).for_each(|_| sketch.add(UrlKey(1), 1024));
        (3..10_239).for_each(|_| sketch.add(UrlKey(2), 1024));
        assert_eq!([1, 2, 3].map(|url| sketch.count(UrlKey(url))), [3, 15, 0]);
        sketch.add(UrlKey(2), 1024);
        assert_eq!([1, 2, 3].map(|url| sketch.count(UrlKey(url))), [1, 7, 0]);
    }
}
