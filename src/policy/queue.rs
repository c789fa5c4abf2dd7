//! A queue of slots from which any one can be taken in constant time.

use super::Slot;

const END: Slot = Slot::MAX;

#[derive(Clone, Copy)]
struct Link {
    older: Slot,
    newer: Slot,
}

pub struct Queue {
    links: Vec<Link>,
    oldest: Slot,
    newest: Slot,
}

impl Default for Queue {
    fn default() -> Self {
        Self { links: Vec::new(), oldest: END, newest: END }
    }
}

impl Queue {
    /// Adds a slot that is not in the queue, as its newest.
    pub fn push(&mut self, slot: Slot) {
        self.link(slot, Link { older: self.newest, newer: END });
    }

    /// Makes a slot that is not in the queue its oldest.
    pub fn push_oldest(&mut self, slot: Slot) {
        self.link(slot, Link { older: END, newer: self.oldest });
    }

    fn link(&mut self, slot: Slot, link: Link) {
        if self.links.len() <= slot as usize {
            self.links.resize(slot as usize + 1, link);
        }
        self.links[slot as usize] = link;
        match link.older {
            END => self.oldest = slot,
            older => self.links[older as usize].newer = slot,
        }
        match link.newer {
            END => self.newest = slot,
            newer => self.links[newer as usize].older = slot,
        }
    }

    /// Takes out a slot that is in the queue.
    pub fn remove(&mut self, slot: Slot) {
        let Link { older, newer } = self.links[slot as usize];
        match older {
            END => self.oldest = newer,
            older => self.links[older as usize].newer = newer,
        }
        match newer {
            END => self.newest = older,
            newer => self.links[newer as usize].older = older,
        }
    }

    pub fn renew(&mut self, slot: Slot) {
        self.remove(slot);
        self.push(slot);
    }

    pub fn oldest(&self) -> Option<Slot> {
        (self.oldest != END).then_some(self.oldest)
    }

    pub fn newest(&self) -> Option<Slot> {
        (self.newest != END).then_some(self.newest)
    }

    /// The slot that came just after one that is in the queue.
    pub fn newer(&self, slot: Slot) -> Option<Slot> {
        Some(self.links[slot as usize].newer).filter(|&newer| newer != END)
    }

    pub fn pop_oldest(&mut self) -> Option<Slot> {
        self.oldest().inspect(|&slot| self.remove(slot))
    }
}
