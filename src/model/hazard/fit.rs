//! Turns examples into rows, and rows into a hazard model.
//!
//! All bins are fitted at once. Each input's weight is a smooth curve over the bins, so the long
//! waits, of which there are few, borrow strength from the short ones.

use anyhow::{Result, ensure};
use ndarray::Array2;

use super::inputs::{BASELINE_INPUTS, INPUTS, inputs};
use super::regression::{self, Block};
use super::{BINS, HazardModel, outcomes};
use crate::model::{Example, Examples};

const MIN_RETURNS: usize = 20;
const MIN_BIN_ROWS: usize = 50;
/// More rows than this, over all bins, cost time and gain nothing that could be measured.
const MAX_ROWS: usize = 36_000;
/// A URL with more requests than this counts for no more, since any policy keeps it anyway.
const HOT: f32 = 1000.0;
/// A weight's curve is a level, a slope and a bend.
const CURVE_TERMS: usize = 3;
/// Scales each bin's own constant, so that the penalty on weights hardly touches it.
const CONSTANT: f32 = 10.0;

struct Row<'a> {
    example: &'a Example,
    bin: usize,
    returned: bool,
}

/// How many of a bin's rows were not returns, and how many were.
type Counts = [usize; 2];

pub fn fit(examples: &Examples) -> Result<HazardModel> {
    fit_inputs(examples, INPUTS, MAX_ROWS)
}

/// The same model on request count and recency alone.
pub fn fit_baseline(examples: &Examples) -> Result<HazardModel> {
    fit_inputs(examples, BASELINE_INPUTS, MAX_ROWS)
}

fn fit_inputs(examples: &Examples, used: usize, max_rows: usize) -> Result<HazardModel> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut rows = rows(examples, max_rows, &mut random);
    let mut counts = [Counts::default(); BINS];
    rows.iter().for_each(|row| counts[row.bin][usize::from(row.returned)] += 1);
    let bins = counts.iter().take_while(|counts| counts[0] + counts[1] >= MIN_BIN_ROWS).count();
    let returns = examples.rows.iter().filter(|example| example.next.is_some()).count();
    ensure!(
        bins > 0 && returns >= MIN_RETURNS,
        "too little data to train on: of {} cacheable requests to learn from, {returns} were repeated; \
         it takes a few hundred with at least {MIN_RETURNS} repeats, so add more of the log",
        examples.rows.len()
    );

    // Returns are rare, so a larger share of them is kept. That shifts each bin's log-odds by a
    // known amount, which is taken out again below.
    let kept = counts.map(|counts| shares_kept(counts, max_rows / bins));
    rows.retain(|row| row.bin < bins && random.f32() < kept[row.bin][usize::from(row.returned)]);

    let terms = CURVE_TERMS.min(bins);
    let curves: Vec<[f32; CURVE_TERMS]> = (0..bins).map(|bin| curve_terms(bin, bins)).collect();
    let column = |input: usize, term: usize| bins + (input - 1) * terms + term;
    let (mut means, mut blocks) = (vec![0.0; used], Vec::new());
    for (bin, curve) in curves.iter().enumerate() {
        let mut spread = Array2::zeros((used, column(used, 0)));
        spread[[0, bin]] = CONSTANT;
        for input in 1..used {
            (0..terms).for_each(|term| spread[[input, column(input, term)]] = curve[term]);
        }
        let (mut values, mut labels) = (Vec::new(), Vec::new());
        for row in rows.iter().filter(|row| row.bin == bin) {
            let inputs = &inputs(&row.example.features)[..used];
            means.iter_mut().zip(inputs).skip(1).for_each(|(mean, value)| *mean += value / rows.len() as f32);
            values.extend_from_slice(inputs);
            labels.push(row.returned);
        }
        blocks.push(Block { rows: Array2::from_shape_vec((labels.len(), used), values)?, labels, spread });
    }
    let fitted = regression::fit(blocks, column(used, 0))?;

    let weight = |input: usize, bin: usize| match input {
        0 => fitted[bin] * CONSTANT + (kept[bin][0] / kept[bin][1]).ln(),
        _ => (0..terms).map(|term| fitted[column(input, term)] * curves[bin][term]).sum(),
    };
    let weights = (0..used).map(|input| std::array::from_fn(|bin| weight(input, bin.min(bins - 1)))).collect();
    let model = HazardModel { bins, weights, means };
    model.check().map(|()| model)
}

/// Thins by what was known at the request and never by what followed, which leaves the hazards as they are.
fn rows<'a>(examples: &'a Examples, max_rows: usize, random: &mut fastrand::Rng) -> Vec<Row<'a>> {
    // Large objects are few and decide the byte hit ratio, so where there is a choice they are favoured.
    let floor = (max_rows as f32 / 8.0 / examples.rows.len() as f32).max(0.3);
    let mut is_kept = |example: &&Example| {
        let history = &example.features.history;
        let share =
            (HOT / history.requests as f32).min(1.0) * (history.size as f32 / 65536.0).sqrt().max(floor).min(1.0);
        random.f32() < share
    };
    let rows_of =
        |example| outcomes(example, examples.end.tick).map(move |(bin, returned)| Row { example, bin, returned });
    examples.rows.iter().filter(|example| is_kept(example)).flat_map(rows_of).collect()
}

/// The shares of each kind of row that fill a bin's quota, up to a third of it with returns.
fn shares_kept([others, returns]: Counts, quota: usize) -> [f32; 2] {
    let kept_returns = returns.min(quota / 3);
    [(quota - kept_returns, others), (quota / 3, returns)]
        .map(|(wanted, all)| (wanted as f32 / all.max(1) as f32).min(1.0))
}

/// The first Chebyshev polynomials, with the bins spread from -1 to 1.
fn curve_terms(bin: usize, bins: usize) -> [f32; CURVE_TERMS] {
    let position = 2.0 * bin as f32 / (bins - 1).max(1) as f32 - 1.0;
    [1.0, position, 2.0 * position * position - 1.0]
}
