//! Counts a URL's distinct clients in bounded space.

use smallvec::{SmallVec, smallvec};

/// The smallest client hashes seen, in order. The count is exact until the set is full, and then
/// follows from how closely they lie, with a standard error of about 6%. The order in which clients
/// came makes no difference.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Clients(SmallVec<[u32; 6]>);

impl Clients {
    const KEPT: usize = 256;

    pub fn of(client: u32) -> Self {
        Self(smallvec![client])
    }

    pub fn insert(&mut self, client: u32) {
        if self.0.get(Self::KEPT - 1).is_some_and(|&largest| client >= largest) {
            return;
        }
        if let Err(position) = self.0.binary_search(&client) {
            self.0.truncate(Self::KEPT - 1);
            self.0.insert(position, client);
        }
    }

    pub fn hashes(&self) -> &[u32] {
        &self.0
    }

    pub fn count(&self) -> u32 {
        match self.0.get(Self::KEPT - 1) {
            Some(&largest) => {
                let estimate = (Self::KEPT - 1) as f64 * f64::from(u32::MAX) / f64::from(largest.max(1));
                estimate.max(Self::KEPT as f64) as u32
            }
            None => self.0.len() as u32,
        }
    }

    /// Eight hexadecimal digits each. A blob would garble the terminal of someone who selects `*`.
    pub fn to_text(&self) -> String {
        let digits = |client: &u32| [28, 24, 20, 16, 12, 8, 4, 0].map(|shift| HEX[(client >> shift & 15) as usize]);
        String::from_utf8(self.0.iter().map(digits).collect::<Vec<_>>().into_flattened()).unwrap_or_default()
    }

    pub fn from_text(text: &[u8]) -> Self {
        let append = |client: u32, &digit: &u8| client << 4 | char::from(digit).to_digit(16).unwrap_or(0);
        Self(text.chunks(8).map(|digits| digits.iter().fold(0, append)).collect())
    }
}

const HEX: &[u8; 16] = b"0123456789abcdef";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::Access;

    fn seen_twice(count: u32) -> Clients {
        let mut clients = Clients::default();
        (0..count).chain(0..count).for_each(|n| clients.insert(Access::hash_client(&n.to_string(), 7)));
        Clients::from_text(clients.to_text().as_bytes())
    }

    #[test]
    fn few_are_counted_exactly_and_many_closely() {
        assert_eq!([2, 255].map(|count| seen_twice(count).count()), [2, 255]);
        for count in [300, 5_000, 100_000] {
            let clients = seen_twice(count);
            assert_eq!(clients.hashes().len(), 256);
            assert!(clients.count().abs_diff(count) < count / 5, "{} for {count}", clients.count());
        }
    }
}
