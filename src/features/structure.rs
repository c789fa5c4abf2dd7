//! What an HTML page is made of, and which pages that is known for.

use super::sharded::SHARDS;
use super::{KeyMap, Sharded, UrlKey};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Structure {
    pub links: u32,
    pub images: u32,
    pub scripts: u32,
    pub text_bytes: u32,
}

/// A `Structure` to within 3%, or none. Its four bytes fit where `Features` had padding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RoughStructure([u8; 4]);

impl RoughStructure {
    pub const UNKNOWN: Self = Self([0; 4]);
    /// Each byte is one more than so many times ln(1 + count), which reaches past a page's size limit.
    const STEPS: f64 = 17.0;

    pub fn get(self) -> Option<Structure> {
        (self != Self::UNKNOWN).then(|| {
            let count = |code: u8| (f64::from(code - 1) / Self::STEPS).exp_m1().round() as u32;
            let [links, images, scripts, text_bytes] = self.0.map(count);
            Structure { links, images, scripts, text_bytes }
        })
    }
}

impl From<Structure> for RoughStructure {
    fn from(Structure { links, images, scripts, text_bytes }: Structure) -> Self {
        let code = |count: u32| (f64::from(count).ln_1p() * Self::STEPS + 1.0).round() as u8;
        Self([links, images, scripts, text_bytes].map(code))
    }
}

/// The pages that were lately read, or tried in vain. It takes no memory until there is one, and at most 5 MB.
#[derive(Default)]
pub struct Structures(Option<Sharded<Generations>>);

#[derive(Default)]
struct Generations {
    young: KeyMap<UrlKey, RoughStructure>,
    old: KeyMap<UrlKey, RoughStructure>,
}

impl Structures {
    /// As many as a hash table of 512 buckets holds.
    const IN_A_GENERATION: usize = 448;
    pub const MAX_PAGES: usize = 2 * Self::IN_A_GENERATION * SHARDS;

    /// `None` for a page that has not been tried.
    #[inline]
    pub fn get(&self, url: UrlKey) -> Option<RoughStructure> {
        self.0.as_ref()?.of(url).get(url)
    }

    pub fn set(&mut self, url: UrlKey, structure: RoughStructure) {
        let shard = self.0.get_or_insert_default().of_mut(url);
        if shard.young.len() >= Self::IN_A_GENERATION {
            shard.old = std::mem::take(&mut shard.young);
        }
        shard.young.insert(url, structure);
    }
}

impl Generations {
    #[inline(never)]
    fn get(&self, url: UrlKey) -> Option<RoughStructure> {
        self.young.get(&url).or_else(|| self.old.get(&url)).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Features, History};

    #[test]
    fn small_counts_are_exact_and_large_ones_close() {
        let kept = |links| RoughStructure::from(Structure { links, ..Structure::default() }).get().unwrap().links;
        assert!((0..=15).all(|links| kept(links) == links));
        assert!((16..=1 << 20).step_by(97).all(|links| kept(links).abs_diff(links) <= 1 + links * 3 / 100));
        assert!(kept(u32::MAX) > 1 << 20);
        assert_eq!(RoughStructure::default().get(), None);
    }

    #[test]
    fn other_models_pay_no_memory_for_it() {
        assert_eq!((size_of::<History>(), size_of::<Features>()), (104, 152));
    }

    #[test]
    fn a_flood_of_pages_pushes_out_the_oldest() {
        let (mut structures, url) = (Structures::default(), |nth: usize| UrlKey::of(&nth.to_string()));
        let flood = 2 * Structures::MAX_PAGES;
        (0..flood).for_each(|nth| structures.set(url(nth), Structure::default().into()));
        let known: Vec<_> = (0..flood).filter(|&nth| structures.get(url(nth)).is_some()).collect();
        assert!(known.len() <= Structures::MAX_PAGES && known[0] > 0);
        assert!(known.ends_with(&Vec::from_iter(flood - 50_000..flood)));
    }
}
