//! Naive Bayes over intervals cut by MDL, with features chosen by incremental wrapper subset
//! selection (IWSS) inside the classifier.

use serde::{Deserialize, Serialize};

use super::data::Table;
use super::math::{are_moderate, entropy, sigmoid};
use super::mdl;

const FOLDS: usize = 5;
const FOLDS_TO_IMPROVE: usize = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NaiveBayes {
    pub prior_log_odds: f64,
    /// One for each input.
    pub intervals: Vec<Intervals>,
    /// The inputs that are used, in the order in which they were chosen.
    pub chosen: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Intervals {
    pub cuts: Vec<f64>,
    /// What each interval adds to the log-odds.
    pub evidence: Vec<f64>,
    pub symmetrical_uncertainty: f64,
}

pub fn interval(cuts: &[f64], value: f64) -> usize {
    cuts.partition_point(|&cut| cut < value)
}

impl NaiveBayes {
    pub fn fit(table: &Table) -> Self {
        let describe = |input: usize| {
            let (cuts, column) = Column::cut(table, input);
            let counts = column.counts(&table.labels, |_| true);
            let symmetrical_uncertainty = symmetrical_uncertainty(&counts);
            (Intervals { cuts, evidence: evidence(&counts), symmetrical_uncertainty }, column)
        };
        let (intervals, columns): (Vec<_>, Vec<_>) = (0..table.width).map(describe).unzip();
        let mut ranking: Vec<usize> = (0..table.width).collect();
        ranking.sort_by(|&a, &b| intervals[b].symmetrical_uncertainty.total_cmp(&intervals[a].symmetrical_uncertainty));
        let chosen = select(&columns, &table.labels, &ranking);
        Self { prior_log_odds: prior(table.labels.iter().copied()), intervals, chosen }
    }

    pub fn chance(&self, row: &[f64]) -> f64 {
        let evidence =
            |&input: &usize| self.intervals[input].evidence[interval(&self.intervals[input].cuts, row[input])];
        sigmoid(self.prior_log_odds + self.chosen.iter().map(evidence).sum::<f64>())
    }

    pub fn is_sound(&self, width: usize) -> bool {
        let is_sound = |intervals: &Intervals| {
            intervals.evidence.len() == intervals.cuts.len() + 1
                && intervals.cuts.is_sorted()
                && are_moderate(intervals.evidence.iter().chain(&intervals.cuts))
        };
        self.intervals.len() == width
            && self.intervals.iter().all(is_sound)
            && self.chosen.len() <= width
            && self.chosen.iter().all(|&input| input < width)
            && are_moderate([&self.prior_log_odds])
    }
}

/// The interval that one input falls in, row by row.
pub struct Column {
    pub intervals: usize,
    pub rows: Vec<usize>,
}

impl Column {
    /// An input's MDL cuts, and its rows between them.
    pub fn cut(table: &Table, input: usize) -> (Vec<f64>, Self) {
        let cuts = mdl::cuts(table.column(input).zip(table.labels.iter().copied()));
        let column =
            Self { intervals: cuts.len() + 1, rows: table.column(input).map(|x| interval(&cuts, x)).collect() };
        (cuts, column)
    }

    /// For each interval, its rows of each class.
    fn counts(&self, labels: &[bool], is_counted: impl Fn(usize) -> bool) -> Vec<[u32; 2]> {
        let mut counts = vec![[0, 0]; self.intervals];
        for row in (0..labels.len()).filter(|&row| is_counted(row)) {
            counts[self.rows[row]][usize::from(labels[row])] += 1;
        }
        counts
    }
}

fn class_totals(counts: &[[u32; 2]]) -> [u32; 2] {
    [0, 1].map(|class| counts.iter().map(|count| count[class]).sum())
}

/// Every count starts at one, here and in the prior, so that nothing is impossible.
pub fn evidence(counts: &[[u32; 2]]) -> Vec<f64> {
    let totals = class_totals(counts).map(|total| f64::from(total) + counts.len() as f64);
    let likelihood = |count: &[u32; 2], class: usize| f64::from(count[class] + 1) / totals[class];
    counts.iter().map(|count| (likelihood(count, 1) / likelihood(count, 0)).ln()).collect()
}

pub fn prior(labels: impl Iterator<Item = bool>) -> f64 {
    let mut counts = [1f64; 2];
    labels.for_each(|label| counts[usize::from(label)] += 1.0);
    (counts[1] / counts[0]).ln()
}

/// Mutual information, scaled so that 1 means that input and class determine each other.
fn symmetrical_uncertainty(counts: &[[u32; 2]]) -> f64 {
    let sizes: Vec<u32> = counts.iter().map(|count| count[0] + count[1]).collect();
    let apart = entropy(&sizes) + entropy(&class_totals(counts));
    if apart > 0.0 { 2.0 * (apart - entropy(counts.as_flattened())) / apart } else { 0.0 }
}

/// IWSS: starts with the best-ranked input, and adds each later one that raises the cross-validated
/// accuracy overall and in at least two folds. Each row's log-odds are kept, so a trial adds one term.
fn select(columns: &[Column], labels: &[bool], ranking: &[usize]) -> Vec<usize> {
    // Each class is dealt out in turn, so that the folds are stratified.
    let mut dealt = [0, 0];
    let deal = |&label: &bool| {
        dealt[usize::from(label)] += 1;
        dealt[usize::from(label)] % FOLDS
    };
    let folds: Vec<usize> = labels.iter().map(deal).collect();
    let priors: [f64; FOLDS] =
        std::array::from_fn(|fold| prior(labels.iter().zip(&folds).filter(|row| *row.1 != fold).map(|row| *row.0)));
    let mut log_odds: Vec<f64> = folds.iter().map(|&fold| priors[fold]).collect();
    let (mut chosen, mut best) = (Vec::new(), [0; FOLDS]);
    for &input in ranking {
        let column = &columns[input];
        let evidence: [_; FOLDS] =
            std::array::from_fn(|fold| evidence(&column.counts(labels, |row| folds[row] != fold)));
        let trial: Vec<f64> =
            (0..labels.len()).map(|row| log_odds[row] + evidence[folds[row]][column.rows[row]]).collect();
        let mut right = [0; FOLDS];
        for row in 0..labels.len() {
            right[folds[row]] += usize::from((trial[row] >= 0.0) == labels[row]);
        }
        let improved = right.iter().zip(&best).filter(|(now, before)| now > before).count();
        if chosen.is_empty() || (right.iter().sum::<usize>() > best.iter().sum() && improved >= FOLDS_TO_IMPROVE) {
            chosen.push(input);
            (log_odds, best) = (trial, right);
        }
    }
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fit<const N: usize>(cells: &[([u8; N], bool, usize)]) -> NaiveBayes {
        let rows = cells.iter().flat_map(|&(row, label, count)| vec![(row.map(f64::from), label); count]);
        NaiveBayes::fit(&Table::new(rows))
    }

    #[test]
    fn a_chance_follows_bayes_rule() {
        let model = fit(&[([0], false, 59), ([1], false, 9), ([0], true, 4), ([1], true, 24)]);
        assert_eq!(model.intervals[0].cuts, [0.5]);
        // Prior odds 29/69, likelihoods 25/30 and 10/70.
        let odds = 29.0 / 69.0 * (25.0 / 30.0) / (10.0 / 70.0);
        assert!((model.chance(&[1.0]) - odds / (1.0 + odds)).abs() < 1e-12);
    }

    #[test]
    fn symmetrical_uncertainty_matches_cases_worked_by_hand() {
        assert_eq!(symmetrical_uncertainty(&[[5, 0], [0, 5]]), 1.0);
        assert_eq!(symmetrical_uncertainty(&[[5, 5], [5, 5]]), 0.0);
        // Both entropies are 1, and the class has 0.8113 bits left once the input is known.
        assert!((symmetrical_uncertainty(&[[3, 1], [1, 3]]) - 0.1887).abs() < 1e-4);
    }

    #[test]
    fn iwss_takes_what_adds_and_skips_a_copy_that_ranks_higher() {
        // The label is `a or b`, and the inputs are a constant, b, a, and a again.
        let model = fit(&[([0, 0, 0, 0], false, 100), ([0, 0, 1, 1], true, 60), ([0, 1, 0, 0], true, 40)]);
        assert!(model.intervals[3].symmetrical_uncertainty > model.intervals[1].symmetrical_uncertainty);
        assert_eq!(model.chosen, [2, 1]);
    }

    #[test]
    fn iwss_refuses_a_gain_that_lies_in_one_fold() {
        // The second input corrects four positive rows: those listed, of which every fifth shares a fold.
        let chosen = |corrected: [usize; 4]| {
            let labels: Vec<bool> = (0..80).map(|row| row < 40).collect();
            let first = (0..80).map(|row| usize::from(row < 40 && !corrected.contains(&row))).collect();
            let second = (0..80).map(|row| usize::from(row < 40 && (corrected.contains(&row) || row >= 20))).collect();
            select(&[first, second].map(|rows| Column { intervals: 2, rows }), &labels, &[0, 1])
        };
        assert_eq!(chosen([0, 1, 2, 3]), [0, 1]);
        assert_eq!(chosen([0, 5, 10, 15]), [0]);
    }
}
