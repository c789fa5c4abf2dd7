//! A random forest: each tree grows on a bootstrap sample, and draws the inputs for each split.

use serde::{Deserialize, Serialize};

use super::data::Table;
use super::tree::{Grower, Tree};

const TREES: usize = 32;
const MIN_LEAF: usize = 20;
/// An imported forest may be larger than ours, but not so large as to stall the daemon.
const MAX_TREES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forest {
    /// The share of the training rows that the trees which never saw them get wrong.
    pub out_of_bag_error: f64,
    pub trees: Vec<Tree>,
}

impl Forest {
    pub fn fit(table: &Table) -> Self {
        let inputs_per_split = (table.width as f64).sqrt().round() as usize;
        let mut grower = Grower::new(table, inputs_per_split, (table.len() / 100).clamp(1, MIN_LEAF));
        // For each row, by how much the trees that never saw it lean to the positive class.
        let mut leanings: Vec<Option<f64>> = vec![None; table.len()];
        let grow = |_| {
            let mut bag: Vec<usize> = (0..table.len()).map(|_| grower.random.usize(..table.len())).collect();
            let tree = grower.grow(&mut bag);
            let mut is_in_bag = vec![false; table.len()];
            bag.into_iter().for_each(|row| is_in_bag[row] = true);
            for row in (0..table.len()).filter(|&row| !is_in_bag[row]) {
                *leanings[row].get_or_insert(0.0) += tree.chance(table.row(row)) - 0.5;
            }
            tree
        };
        let trees = (0..TREES).map(grow).collect();
        let verdicts =
            leanings.iter().zip(&table.labels).filter_map(|(leaning, &label)| Some(((*leaning)? >= 0.0) != label));
        let (wrong, judged) =
            verdicts.fold((0, 0), |(wrong, judged), is_wrong| (wrong + u64::from(is_wrong), judged + 1));
        Self { out_of_bag_error: crate::text::ratio(wrong, judged), trees }
    }

    /// Each tree votes with its leaf's chance, since the policies that add up chances need more than a class.
    pub fn chance(&self, row: &[f64]) -> f64 {
        self.trees.iter().map(|tree| tree.chance(row)).sum::<f64>() / self.trees.len() as f64
    }

    pub fn is_sound(&self, width: usize) -> bool {
        (1..=MAX_TREES).contains(&self.trees.len()) && self.trees.iter().all(|tree| tree.is_sound(width))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_out_of_bag_error_is_the_noise_in_the_labels() {
        for noise in [0.1, 0.5] {
            let mut random = fastrand::Rng::with_seed(1);
            let rows = (0..3000).map(|_| {
                let row = [random.f64(), random.f64(), random.f64(), random.f64()];
                (row, (row[2] > 0.5) != (random.f64() < noise))
            });
            let forest = Forest::fit(&Table::new(rows));
            assert!((forest.out_of_bag_error - noise).abs() < 0.03, "{}", forest.out_of_bag_error);
            // Were every input tried at every split, all roots would take the one that matters.
            assert!(forest.trees.iter().any(|tree| tree.split_inputs().next() != Some(2)));
        }
    }
}
