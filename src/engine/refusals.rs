//! Remembers refusals, to bound what they can cost and to see whether Squid obeys them.

use crate::features::UrlKey;

/// Minutes of a busy proxy's refusals, in 2 MB. A newer one takes an older one's cell.
const CELLS: usize = 1 << 18;

#[derive(Clone, Copy, Default)]
struct Cell {
    url: u32,
    /// The low bits of how many requests for it the log had shown by then.
    requests: u16,
    /// The log has shown that Squid was told not to store it.
    is_to_be_checked: bool,
}

pub struct Refusals(Vec<Cell>);

impl Default for Refusals {
    fn default() -> Self {
        Self(vec![Cell::default(); CELLS])
    }
}

/// The cell, and what tells this URL from the others that share it.
fn place(url: UrlKey) -> (usize, u32) {
    ((url.0 as u64 >> 32) as usize % CELLS, url.0 as u32 | 1)
}

impl Refusals {
    pub fn note_answer(&mut self, url: UrlKey, requests: u32) {
        let (cell, url) = place(url);
        let is_to_be_checked = self.0[cell].url == url && self.0[cell].is_to_be_checked;
        self.0[cell] = Cell { url, requests: requests as u16, is_to_be_checked };
    }

    /// Whether it was refused, and the log has shown no request for it since. Either a rush is outrunning
    /// the log, or the log knows the object by another name or not at all.
    pub fn is_unheard_of(&self, url: UrlKey, requests: u32) -> bool {
        let (cell, url) = place(url);
        (self.0[cell].url, self.0[cell].requests) == (url, requests as u16)
    }

    /// The log has shown the refusal, as the request after `requests` others.
    pub fn note_logged(&mut self, url: UrlKey, requests: u32) {
        let (cell, url) = place(url);
        self.0[cell] = Cell { url, requests: requests as u16, is_to_be_checked: true };
    }

    /// Whether this is the first request since a refusal that the log showed.
    pub fn take_check(&mut self, url: UrlKey) -> bool {
        let (cell, url) = place(url);
        self.0[cell].url == url && std::mem::take(&mut self.0[cell].is_to_be_checked)
    }
}
