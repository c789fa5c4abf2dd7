//! Tree-augmented naive Bayes (Friedman, Geiger and Goldszmidt) over intervals cut by MDL. Each input
//! depends on the class and on one other input, so that two which say the same are not counted twice.

use serde::{Deserialize, Serialize};

use super::data::Table;
use super::math::{are_moderate, entropy, sigmoid};
use super::naive_bayes::{Column, evidence, interval, prior};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tan {
    prior_log_odds: f64,
    /// One for each input.
    pub nodes: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub cuts: Vec<f64>,
    /// `None` for the root.
    pub parent: Option<usize>,
    /// What it shares with its parent once the class is known.
    pub shared_bits: f64,
    /// For each of the parent's intervals, what each of its own adds to the log-odds.
    evidence: Vec<Vec<f64>>,
}

impl Tan {
    pub fn fit(table: &Table) -> Self {
        let (cuts, columns): (Vec<_>, Vec<_>) = (0..table.width).map(|input| Column::cut(table, input)).unzip();
        let counts = |input: usize, parent: Option<usize>| {
            joint_counts(&columns[input], parent.map(|parent| &columns[parent]), &table.labels)
        };
        let parents = heaviest_tree(table.width, |a, b| shared_bits(&counts(a, Some(b))));
        let node = |(input, (cuts, parent))| {
            let counts = counts(input, parent);
            let evidence = counts.iter().map(|given| evidence(given)).collect();
            Node { cuts, parent, shared_bits: shared_bits(&counts), evidence }
        };
        let nodes = cuts.into_iter().zip(parents).enumerate().map(node).collect();
        Self { prior_log_odds: prior(table.labels.iter().copied()), nodes }
    }

    pub fn chance(&self, row: &[f64]) -> f64 {
        let interval = |input: usize| interval(&self.nodes[input].cuts, row[input]);
        let evidence = |(input, node): (usize, &Node)| node.evidence[node.parent.map_or(0, interval)][interval(input)];
        sigmoid(self.prior_log_odds + self.nodes.iter().enumerate().map(evidence).sum::<f64>())
    }

    pub fn is_sound(&self, width: usize) -> bool {
        let intervals = |input: usize| self.nodes.get(input).map(|node| node.cuts.len() + 1);
        let is_sound = |node: &Node| {
            node.parent.map_or(Some(1), intervals) == Some(node.evidence.len())
                && node.evidence.iter().all(|given| given.len() == node.cuts.len() + 1)
                && node.cuts.is_sorted()
                && are_moderate(node.evidence.iter().flatten().chain(&node.cuts))
        };
        self.nodes.len() == width && self.nodes.iter().all(is_sound) && are_moderate([&self.prior_log_odds])
    }
}

/// The rows of each class, by the parent's interval and then by the column's own.
fn joint_counts(column: &Column, parent: Option<&Column>, labels: &[bool]) -> Vec<Vec<[u32; 2]>> {
    let mut counts = vec![vec![[0, 0]; column.intervals]; parent.map_or(1, |parent| parent.intervals)];
    for (row, &label) in labels.iter().enumerate() {
        counts[parent.map_or(0, |parent| parent.rows[row])][column.rows[row]][usize::from(label)] += 1;
    }
    counts
}

/// The mutual information of two inputs given the class: H(A, C) + H(B, C) − H(A, B, C) − H(C).
fn shared_bits(counts: &[Vec<[u32; 2]>]) -> f64 {
    let (mut first, mut second, mut classes) = (vec![[0; 2]; counts.len()], vec![[0; 2]; counts[0].len()], [0; 2]);
    for (a, given) in counts.iter().enumerate() {
        for (b, cell) in given.iter().enumerate() {
            for totals in [&mut first[a], &mut second[b], &mut classes] {
                *totals = [totals[0] + cell[0], totals[1] + cell[1]];
            }
        }
    }
    let apart = entropy(first.as_flattened()) + entropy(second.as_flattened());
    (apart - entropy(counts.concat().as_flattened()) - entropy(&classes)).max(0.0)
}

/// Each node's parent in the spanning tree of most weight, by Prim's algorithm from the first node.
fn heaviest_tree(nodes: usize, weight: impl Fn(usize, usize) -> f64) -> Vec<Option<usize>> {
    let mut parents = vec![None; nodes];
    // Each node outside the tree, with its heaviest edge into it.
    let mut outside: Vec<_> = (1..nodes).map(|node| (node, 0, weight(node, 0))).collect();
    while let Some(best) = (0..outside.len()).max_by(|&a, &b| outside[a].2.total_cmp(&outside[b].2)) {
        let (joined, parent, _) = outside.remove(best);
        parents[joined] = Some(parent);
        for (node, parent, heaviest) in &mut outside {
            let offered = weight(*node, joined);
            if offered > *heaviest {
                (*parent, *heaviest) = (joined, offered);
            }
        }
    }
    parents
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_an_input_hangs_from_it_and_adds_next_to_nothing() {
        let cells = [(0.0, false, 60), (1.0, false, 20), (0.0, true, 10), (1.0, true, 30)];
        let model = Tan::fit(&Table::new(cells.into_iter().flat_map(|(x, label, count)| vec![([x, x], label); count])));
        assert_eq!((model.nodes[0].parent, model.nodes[1].parent), (None, Some(0)));
        // In both classes the input is split one to three, which is 0.8113 bits.
        assert!((model.nodes[1].shared_bits - 0.8113).abs() < 1e-4);
        // Prior odds 41/81; the root's likelihoods 31/42 and 21/82; the copy's, given the root, 31/32 and 21/22.
        let odds = 41.0 / 81.0 * (31.0 / 42.0) / (21.0 / 82.0) * (31.0 / 32.0) / (21.0 / 22.0);
        assert!((model.chance(&[1.0, 1.0]) - odds / (1.0 + odds)).abs() < 1e-12);
    }

    #[test]
    fn inputs_share_only_what_the_class_does_not_explain() {
        // Both equal the class; then the class is their exclusive or.
        assert!(shared_bits(&[vec![[5, 0], [0, 0]], vec![[0, 0], [0, 5]]]) < 1e-12);
        assert!((shared_bits(&[vec![[5, 0], [0, 5]], vec![[0, 5], [5, 0]]]) - 1.0).abs() < 1e-12);
    }

    #[test]
    fn the_tree_takes_the_heaviest_edges_that_close_no_loop() {
        // In order: 1–3 (9), 2–3 (8), not 1–2 (7), and 0–2 (4).
        let weights = [[0, 1, 4, 2], [1, 0, 7, 9], [4, 7, 0, 8], [2, 9, 8, 0]];
        assert_eq!(heaviest_tree(4, |a, b| f64::from(weights[a][b])), [None, Some(3), Some(0), Some(2)]);
    }
}
