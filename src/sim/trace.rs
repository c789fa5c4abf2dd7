//! A log's cacheable requests, held in memory to be replayed many times.

use crate::features::{Access, KeyMap, UrlKey};

/// In each access, `bytes` is the object's size as far as the log had shown it by then.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub accesses: Vec<Access>,
}

impl Trace {
    pub fn new(mut accesses: Vec<Access>) -> Self {
        let partial = accesses.iter().filter(|access| !access.whole);
        let mut sizes: KeyMap<UrlKey, u64> = partial.map(|access| (access.url, 0)).collect();
        for access in &mut accesses {
            if let Some(size) = sizes.get_mut(&access.url) {
                *size = if access.whole { access.bytes } else { access.bytes.max(*size) };
                access.bytes = *size;
            }
        }
        Self { accesses }
    }

    /// How many requests warm the cache before counting starts.
    pub fn warmup_len(&self, share: f64) -> usize {
        (self.accesses.len() as f64 * share) as usize
    }

    /// The space that would hold every object.
    pub fn unique_bytes(&self) -> u64 {
        let sizes: KeyMap<UrlKey, u64> = self.accesses.iter().map(|access| (access.url, access.bytes)).collect();
        sizes.values().fold(0, |total, &size| total.saturating_add(size))
    }
}
