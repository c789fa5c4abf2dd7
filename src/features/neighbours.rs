//! What a host's or a directory's other URLs say about one that is new.

/// Totals over the URLs that share a host or a directory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Neighbours {
    pub urls: u32,
    /// How many of those URLs were requested again.
    pub returned: u32,
    pub requests: u32,
    /// The low bits of the tick of the latest request.
    pub last_tick: u32,
}

impl Neighbours {
    /// Counts the `nth` request for one of the URLs.
    pub(super) fn count(&mut self, nth: u32) {
        self.add(u32::from(nth == 1), u32::from(nth == 2), 1);
    }

    pub(super) fn add(&mut self, urls: u32, returned: u32, requests: u32) {
        if self.requests.checked_add(requests).is_none() {
            // Halving keeps the rates, which are what matters.
            (self.urls, self.returned, self.requests) = (self.urls / 2, self.returned / 2, self.requests / 2);
        }
        self.urls += urls;
        self.returned += returned;
        self.requests = self.requests.saturating_add(requests);
    }
}

/// A table of fixed size, so that a flood of hosts costs no memory. A few of them share a cell.
pub(super) struct NeighbourTable(Vec<Neighbours>);

impl NeighbourTable {
    const BITS: u32 = 17;

    pub fn new() -> Self {
        Self(vec![Neighbours::default(); 1 << Self::BITS])
    }

    pub fn get(&self, key: u32) -> Neighbours {
        self.0[Self::cell(key)]
    }

    pub fn get_mut(&mut self, key: u32) -> &mut Neighbours {
        &mut self.0[Self::cell(key)]
    }

    fn cell(key: u32) -> usize {
        (key >> (u32::BITS - Self::BITS)) as usize
    }
}
