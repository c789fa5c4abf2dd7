//! Tables of a fixed size, in which a newer key takes an older one's cell. Forgetting costs only gain.

/// 8 MB once every page has been touched.
const SET_CELLS: usize = 1 << 20;
const SLOTS: usize = 1 << 14;

/// A set of hashes.
pub struct KeySet(Vec<u64>);

impl Default for KeySet {
    fn default() -> Self {
        Self(vec![0; SET_CELLS])
    }
}

impl KeySet {
    pub fn cell(key: u64) -> usize {
        (key >> 32) as usize % SET_CELLS
    }

    pub fn contains(&self, key: u64) -> bool {
        self.0[Self::cell(key)] == key
    }

    /// Returns whether it is new.
    pub fn insert(&mut self, key: u64) -> bool {
        std::mem::replace(&mut self.0[Self::cell(key)], key) != key
    }
}

/// A map from hashes.
pub struct Slots<T>(Vec<Option<Box<(u64, T)>>>);

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Self(std::iter::repeat_with(|| None).take(SLOTS).collect())
    }
}

impl<T> Slots<T> {
    fn cell(&mut self, key: u64) -> &mut Option<Box<(u64, T)>> {
        &mut self.0[(key >> 32) as usize % SLOTS]
    }

    pub fn get_mut(&mut self, key: u64) -> Option<&mut T> {
        self.cell(key).as_mut().filter(|slot| slot.0 == key).map(|slot| &mut slot.1)
    }

    pub fn take(&mut self, key: u64) -> Option<T> {
        self.cell(key).take_if(|slot| slot.0 == key).map(|slot| slot.1)
    }

    /// Returns what the key had before.
    pub fn insert(&mut self, key: u64, value: T) -> Option<T> {
        self.cell(key).replace(Box::new((key, value))).filter(|slot| slot.0 == key).map(|slot| slot.1)
    }
}
