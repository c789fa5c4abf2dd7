//! A classification tree, grown by Gini impurity.

use serde::{Deserialize, Serialize};

use super::data::Table;

/// Splits are sought among this many quantiles of each input, which spares sorting at every node.
const BINS: usize = 64;
const MAX_DEPTH: usize = 32;

/// The first node is the root.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tree(Vec<Node>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Node {
    /// The chance of the positive class.
    Leaf(f64),
    /// A row whose input is at most the threshold goes to the next node, and any other to `above`.
    Split { input: usize, threshold: f64, above: usize },
}

impl Tree {
    /// One tree on all rows and inputs. Leaves of 1% of the rows stand in for pruning.
    pub fn fit(table: &Table) -> Self {
        let mut rows: Vec<usize> = (0..table.len()).collect();
        Grower::new(table, table.width, (table.len() / 100).clamp(2, 200)).grow(&mut rows)
    }

    pub fn chance(&self, row: &[f64]) -> f64 {
        let mut node = 0;
        loop {
            match self.0[node] {
                Node::Leaf(chance) => return chance,
                Node::Split { input, threshold, above } => {
                    node = if row[input] <= threshold { node + 1 } else { above }
                }
            }
        }
    }

    pub fn leaves(&self) -> usize {
        self.0.iter().filter(|node| matches!(node, Node::Leaf(_))).count()
    }

    /// The input of each split.
    pub fn split_inputs(&self) -> impl Iterator<Item = usize> {
        self.0.iter().filter_map(|node| if let Node::Split { input, .. } = node { Some(*input) } else { None })
    }

    /// Every step leads further down the list, so a walk ends at a leaf, and soon.
    pub fn is_sound(&self, width: usize) -> bool {
        let mut depths = vec![0; self.0.len()];
        let mut is_sound = |(nth, node): (usize, &Node)| match *node {
            Node::Leaf(chance) => (0.0..=1.0).contains(&chance),
            Node::Split { input, above, .. } if input < width && (nth + 2..self.0.len()).contains(&above) => {
                for child in [nth + 1, above] {
                    depths[child] = depths[child].max(depths[nth] + 1);
                }
                depths[nth] < MAX_DEPTH
            }
            Node::Split { .. } => false,
        };
        !self.0.is_empty() && self.0.iter().enumerate().all(&mut is_sound)
    }
}

/// Grows any number of trees from one table.
pub struct Grower<'a> {
    labels: &'a [bool],
    /// For each input: its thresholds, and for each row how many of them it lies above.
    columns: Vec<(Vec<f64>, Vec<u8>)>,
    inputs_per_split: usize,
    min_leaf: usize,
    pub random: fastrand::Rng,
}

impl<'a> Grower<'a> {
    pub fn new(table: &'a Table, inputs_per_split: usize, min_leaf: usize) -> Self {
        let column = |input: usize| {
            let thresholds = thresholds(table.column(input).collect());
            let bins =
                table.column(input).map(|x| thresholds.partition_point(|&threshold| threshold < x) as u8).collect();
            (thresholds, bins)
        };
        let columns = (0..table.width).map(column).collect();
        Self { labels: &table.labels, columns, inputs_per_split, min_leaf, random: fastrand::Rng::with_seed(0) }
    }

    /// A row may be listed more than once.
    pub fn grow(&mut self, rows: &mut [usize]) -> Tree {
        let mut nodes = Vec::new();
        self.add_node(rows, 0, &mut nodes);
        Tree(nodes)
    }

    fn add_node(&mut self, rows: &mut [usize], depth: usize, nodes: &mut Vec<Node>) {
        let positives = rows.iter().filter(|&&row| self.labels[row]).count();
        let node = nodes.len();
        // Half a row of each class keeps a pure leaf from claiming certainty.
        nodes.push(Node::Leaf((positives as f64 + 0.5) / (rows.len() as f64 + 1.0)));
        if depth == MAX_DEPTH || positives == 0 || positives == rows.len() || rows.len() < 2 * self.min_leaf {
            return;
        }
        let Some((input, bin)) = self.best_split(rows, positives) else { return };
        let (thresholds, bins) = &self.columns[input];
        let threshold = thresholds[bin];
        let mut below = 0;
        for nth in 0..rows.len() {
            let is_below = usize::from(bins[rows[nth]]) <= bin;
            rows.swap(below, nth);
            below += usize::from(is_below);
        }
        let (below, above) = rows.split_at_mut(below);
        self.add_node(below, depth + 1, nodes);
        nodes[node] = Node::Split { input, threshold, above: nodes.len() };
        self.add_node(above, depth + 1, nodes);
    }

    /// Draws inputs at random. One that cannot split these rows at all does not count as a draw.
    fn best_split(&mut self, rows: &[usize], positives: usize) -> Option<(usize, usize)> {
        let mut inputs: Vec<usize> = (0..self.columns.len()).collect();
        self.random.shuffle(&mut inputs);
        let splits = inputs.into_iter().filter_map(|input| Some((self.best_threshold(input, rows, positives)?, input)));
        splits.take(self.inputs_per_split).min_by(|a, b| a.0.0.total_cmp(&b.0.0)).map(|((_, bin), input)| (input, bin))
    }

    /// The impurity that is left, and the threshold's number.
    fn best_threshold(&self, input: usize, rows: &[usize], positives: usize) -> Option<(f64, usize)> {
        let (thresholds, bins) = &self.columns[input];
        let mut counts = [(0, 0); BINS];
        for &row in rows {
            let count = &mut counts[usize::from(bins[row])];
            *count = (count.0 + 1, count.1 + usize::from(self.labels[row]));
        }
        let impurity = |rows: usize, positives: usize| (positives * (rows - positives)) as f64 / rows as f64;
        let mut below = (0, 0);
        let splits = (0..thresholds.len()).filter(|&bin| counts[bin].0 > 0).filter_map(|bin| {
            below = (below.0 + counts[bin].0, below.1 + counts[bin].1);
            (below.0.min(rows.len() - below.0) >= self.min_leaf)
                .then(|| (impurity(below.0, below.1) + impurity(rows.len() - below.0, positives - below.1), bin))
        });
        splits.min_by(|a, b| a.0.total_cmp(&b.0))
    }
}

/// Fewer than `BINS` thresholds, each halfway from a quantile to the next larger value.
fn thresholds(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    let after = |quantile: usize| {
        let value = *values.get(quantile * values.len() / BINS)?;
        values.get(values.partition_point(|&other| other <= value)).map(|&next| f64::midpoint(value, next))
    };
    let mut thresholds: Vec<f64> = (1..BINS).filter_map(after).collect();
    thresholds.dedup();
    thresholds
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_purest_split_comes_first() {
        // The label is `a and b`. Splitting on b leaves an impurity of 4 × 2 / 6, and on a, 4 × 6 / 10.
        let cells = [([1.0, 1.0], true, 4), ([0.0, 1.0], false, 2), ([1.0, 0.0], false, 6)];
        let tree = Tree::fit(&Table::new(cells.into_iter().flat_map(|(row, label, count)| vec![(row, label); count])));
        let split = |input, above| Node::Split { input, threshold: 0.5, above };
        assert_eq!(tree.0, [split(1, 2), Node::Leaf(0.5 / 7.0), split(0, 4), Node::Leaf(0.5 / 3.0), Node::Leaf(0.9)]);
        assert_eq!(tree.chance(&[0.7, 0.7]), 0.9);
    }

    #[test]
    fn a_tree_that_loops_or_points_outside_is_unsound() {
        let tree =
            |input, above| Tree(vec![Node::Split { input, threshold: 0.5, above }, Node::Leaf(0.0), Node::Leaf(1.0)]);
        assert!(tree(0, 2).is_sound(1));
        for broken in [tree(0, 0), tree(0, 3), tree(1, 2), Tree(Vec::new()), Tree(vec![Node::Leaf(2.0)])] {
            assert!(!broken.is_sound(1), "{broken:?}");
        }
    }
}
