//! When to train: often while there is little data, since each new request then teaches most.

/// The ticks at which a learner trains.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    start: u64,
    seen: u64,
    interval: u64,
}

impl Schedule {
    /// The longest wait between trainings, unless the administrator sets another.
    pub const DEFAULT_INTERVAL: u64 = 1_000_000;
    const FIRST: u64 = 1000;

    /// For a learner that begins to collect examples at tick `start`.
    pub fn new(start: u64, interval: u64) -> Self {
        Self { start, seen: 0, interval: interval.max(1) }
    }
}

impl Iterator for Schedule {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        self.seen += (self.seen / 2).max(Self::FIRST).min(self.interval);
        Some(self.start + self.seen)
    }
}
