//! Fayyad and Irani's discretisation: cut where the classes are purest, for as long as a cut saves
//! more bits than it takes to describe.

use super::math::entropy;

/// A distinct value, and how many rows of each class have it.
type Level = (f64, [u32; 2]);

/// The cuts in rising order, each halfway between two values.
pub fn cuts(rows: impl Iterator<Item = (f64, bool)>) -> Vec<f64> {
    let mut rows: Vec<_> = rows.collect();
    rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let level = |same: &[(f64, bool)]| {
        (same[0].0, [false, true].map(|class| same.iter().filter(|row| row.1 == class).count() as u32))
    };
    let levels: Vec<Level> = rows.chunk_by(|a, b| a.0 == b.0).map(level).collect();
    let (mut cuts, mut open) = (Vec::new(), vec![&levels[..]]);
    while let Some(range) = open.pop() {
        if let Some(at) = worthwhile_cut(range) {
            cuts.push(f64::midpoint(range[at - 1].0, range[at].0));
            open.extend([&range[..at], &range[at..]]);
        }
    }
    cuts.sort_unstable_by(f64::total_cmp);
    cuts
}

/// How many levels fall below the best cut, if it passes the test.
fn worthwhile_cut(levels: &[Level]) -> Option<usize> {
    let add = |a: [u32; 2], b: [u32; 2]| [a[0] + b[0], a[1] + b[1]];
    let rows = |counts: [u32; 2]| f64::from(counts[0] + counts[1]);
    let all = levels.iter().map(|level| level.1).fold([0, 0], add);
    let mut below = [0, 0];
    let candidates = (1..levels.len()).map(|at| {
        below = add(below, levels[at - 1].1);
        let sides = [below, [all[0] - below[0], all[1] - below[1]]];
        (sides.iter().map(|side| rows(*side) * entropy(side)).sum::<f64>() / rows(all), at, sides)
    });
    let (remaining, at, [left, right]) = candidates.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let classes = |counts: [u32; 2]| counts.iter().filter(|&&count| count > 0).count() as f64;
    let bits = |counts: [u32; 2]| classes(counts) * entropy(&counts);
    let cost =
        (rows(all) - 1.0).log2() + (3f64.powf(classes(all)) - 2.0).log2() - (bits(all) - bits(left) - bits(right));
    (entropy(&all) - remaining > cost / rows(all)).then_some(at)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cuts for labels at the values 1, 2, 3 and so on.
    fn cuts_of(labels: &str) -> Vec<f64> {
        cuts(labels.chars().zip(1..).map(|(label, value)| (f64::from(value), label == '+')))
    }

    #[test]
    fn a_cut_is_kept_only_if_it_pays_for_itself() {
        // Gain 1 against (log₂3 + log₂7 − 2) / 4 = 0.598.
        assert_eq!(cuts_of("--++"), [2.5]);
        // Gain 0.650 against (log₂5 + log₂7 − 1.300) / 6 = 0.638.
        assert_eq!(cuts_of("-----+"), [5.5]);
        // Gain 0.592 against (log₂6 + log₂7 − 1.183) / 7 = 0.601.
        assert!(cuts_of("------+").is_empty());
        assert!(cuts_of("-+-+-+-+").is_empty() && cuts_of("++++").is_empty() && cuts_of("").is_empty());
    }

    #[test]
    fn both_sides_of_a_cut_are_cut_again() {
        // The first gains 0.252 against (log₂59 + log₂7 − 1.837 + 2) / 60 = 0.148.
        assert_eq!(cuts_of(&["-", "+", "-"].map(|label| label.repeat(20)).concat()), [20.5, 40.5]);
    }

    #[test]
    fn equal_values_are_never_parted() {
        assert!(cuts([false, true].repeat(50).into_iter().map(|label| (7.0, label))).is_empty());
    }
}
