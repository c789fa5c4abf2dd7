//! Traffic by name, for the names that matter, in bounded memory.

use std::cmp::Reverse;

use hashbrown::HashMap;
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use super::Traffic;

/// Longer names are cut, though they still count apart.
const MAX_NAME_BYTES: usize = 300;

#[derive(Clone, Debug, Serialize)]
pub struct Named {
    pub name: String,
    #[serde(flatten)]
    pub traffic: Traffic,
}

pub struct Entry<T> {
    /// The name's hash, which for a URL is its `UrlKey`.
    pub key: u64,
    pub name: Box<str>,
    pub traffic: Traffic,
    pub notes: T,
}

/// When it is full it forgets the names with few requests and few bytes. Counts are exact until
/// then, and lower bounds after.
pub struct Ranking<T = ()> {
    pub entries: Vec<Entry<T>>,
    pub has_forgotten: bool,
    positions: HashMap<u64, u32>,
    capacity: usize,
}

impl<T: Default> Ranking<T> {
    pub fn new(capacity: usize) -> Self {
        Self { entries: Vec::new(), has_forgotten: false, positions: HashMap::new(), capacity }
    }

    pub fn add(&mut self, name: &str, traffic: Traffic) -> &mut Entry<T> {
        if self.entries.len() >= self.capacity {
            self.forget_the_least();
        }
        let key = xxh3_64(name.as_bytes());
        let position = *self.positions.entry(key).or_insert_with(|| {
            let name = match (0..=MAX_NAME_BYTES).rfind(|&end| name.is_char_boundary(end)) {
                Some(end) if end < name.len() => format!("{}…", &name[..end]).into(),
                _ => name.into(),
            };
            self.entries.push(Entry { key, name, traffic: Traffic::default(), notes: T::default() });
            self.entries.len() as u32 - 1
        });
        let entry = &mut self.entries[position as usize];
        entry.traffic.add(traffic);
        entry
    }

    pub fn get(&self, name: &str) -> Option<&Entry<T>> {
        self.positions.get(&xxh3_64(name.as_bytes())).map(|&position| &self.entries[position as usize])
    }

    /// The `count` greatest by `measure`, the greatest first.
    pub fn top(&self, count: usize, measure: fn(&Traffic) -> u64) -> Vec<Named> {
        let mut best: Vec<&Entry<T>> = Vec::with_capacity(count + 1);
        let rank = |entry: &Entry<T>| (Reverse(measure(&entry.traffic)), entry.key);
        for entry in &self.entries {
            if best.len() < count || best.last().is_some_and(|last| rank(entry) < rank(last)) {
                best.insert(best.partition_point(|other| rank(other) < rank(entry)), entry);
                best.truncate(count);
            }
        }
        best.into_iter().map(|entry| Named { name: entry.name.to_string(), traffic: entry.traffic }).collect()
    }

    fn forget_the_least(&mut self) {
        let threshold = |measure: fn(&Traffic) -> u64, kept: usize| {
            let mut values: Vec<u64> = self.entries.iter().map(|entry| measure(&entry.traffic)).collect();
            *values.select_nth_unstable_by_key(kept, |&value| Reverse(value)).1
        };
        let requests = threshold(|traffic| traffic.requests, self.capacity / 3);
        let bytes = threshold(|traffic| traffic.bytes, self.capacity / 6);
        self.entries.retain(|entry| entry.traffic.requests > requests || entry.traffic.bytes > bytes);
        self.positions.clear();
        self.positions.extend(self.entries.iter().map(|entry| entry.key).zip(0..));
        self.has_forgotten = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_names_displaces_neither_the_frequent_nor_the_large() {
        let mut ranking = Ranking::<()>::new(100);
        ranking.add("large", Traffic::one(1 << 30, false));
        for number in 0..10_000 {
            ranking.add(&number.to_string(), Traffic::one(10, false));
            if number % 20 == 0 {
                ranking.add("frequent", Traffic::one(1, true));
            }
        }
        assert!(ranking.entries.len() <= 100 && ranking.has_forgotten);
        assert_eq!(ranking.top(1, |traffic| traffic.requests)[0].traffic.hits, 500);
        assert_eq!(
            ranking.top(2, |traffic| traffic.bytes).iter().map(|top| &top.name).collect::<Vec<_>>(),
            ["large", "frequent"]
        );
    }
}
