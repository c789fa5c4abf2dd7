//! When to train: often while there is little data, since each new request then teaches most.

pub struct Schedule;

impl Schedule {
    /// The longest wait between trainings, unless the administrator sets another.
    pub const DEFAULT_INTERVAL: u64 = 1_000_000;
    const SHORTEST: u64 = 1000;

    /// How many requests a learner will have seen at its next training, if it had seen `seen` at the last.
    pub fn after(seen: u64, interval: u64) -> u64 {
        seen + (seen / 2).max(Self::SHORTEST).min(interval)
    }
}
