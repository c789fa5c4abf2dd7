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
        if self.links.len() <= slot as usize {
            self.links.resize(slot as usize + 1, Link { older: END, newer: END });
        }
        self.links[slot as usize] = Link { older: self.newest, newer: END };
        match self.newest {
            END => self.oldest = slot,
            newest => self.links[newest as usize].newer = slot,
        }
        self.newest = slot;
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

    pub fn pop_oldest(&mut self) -> Option<Slot> {
        self.oldest().inspect(|&slot| self.remove(slot))
    }
}
