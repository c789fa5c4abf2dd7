//! The papers' rows: their labels, and min-max scaling.

use serde::{Deserialize, Serialize};

use super::Feature;
use crate::features::{Features, Window};
use crate::model::{Example, Examples};

/// What a classifier is to learn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Label {
    /// The URL is requested again within the window
    #[default]
    Window,
    /// SPY's weighted sum of size, requests and fetch time is high; this says nothing of the future
    Spy,
}

/// A label with all that it takes to compute it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Question {
    pub window: Window,
    /// Set for SPY's label: the least weighted sum that is to be cached.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spy_threshold: Option<f64>,
}

impl Question {
    /// SPY does not say how its threshold is set. Ours is the median over first requests.
    pub fn new(label: Label, window: Window, examples: &Examples) -> Self {
        let spy_threshold = (label == Label::Spy).then(|| {
            let first = examples.rows.iter().filter(|example| example.features.history.requests == 1);
            let mut sums: Vec<f64> = first.map(|example| spy_sum(&example.features)).collect();
            sums.sort_unstable_by(f64::total_cmp);
            sums.get(sums.len() / 2).copied().unwrap_or(0.0)
        });
        Self { window, spy_threshold }
    }

    pub fn label(self) -> Label {
        if self.spy_threshold.is_some() { Label::Spy } else { Label::Window }
    }

    /// SPY's threshold moves a little with each training, which does not make it another question.
    pub fn is_like(self, other: Self) -> bool {
        (self.window, self.label()) == (other.window, other.label())
    }

    /// The share of the examples that have a label. They come first.
    pub fn answered_share(self, examples: &Examples) -> f64 {
        self.cases(examples).len() as f64 / examples.rows.len().max(1) as f64
    }

    /// Leaves out every example whose window is still open at the end. Keeping just those that
    /// have already returned would make returns look more common than they are.
    pub fn cases(self, examples: &Examples) -> Vec<Case<'_>> {
        let answer = |example: &Example| match self.spy_threshold {
            Some(threshold) => Some(spy_sum(&example.features) >= threshold),
            None => (!self.window.spans(example.features.now(), examples.end)).then(|| returns(example, self.window)),
        };
        examples.rows.iter().filter_map(|example| Some((&example.features, answer(example)?))).collect()
    }
}

fn returns(example: &Example, window: Window) -> bool {
    example.next.is_some_and(|next| window.spans(example.features.now(), next))
}

fn spy_sum(features: &Features) -> f64 {
    let history = &features.history;
    history.size as f64 * 0.266667 + f64::from(history.requests) * 0.2 + f64::from(history.fetch_ms) / 1000.0 * 0.066667
}

/// A request and its label.
pub type Case<'a> = (&'a Features, bool);

/// Maps a feature's range in the training set to 0 to 1.
///
/// Sizes, counts and times span many orders of magnitude, and plain min-max scaling would leave
/// nearly all of them next to zero. So it is their logarithms that are scaled.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Input {
    pub feature: Feature,
    /// Of ln(1 + value), or of the code itself for `type`.
    pub min: f64,
    pub max: f64,
}

impl Input {
    pub fn fit(feature: Feature, cases: &[Case<'_>], window: Window) -> Self {
        let values = cases.iter().map(|(features, _)| compress(feature, feature.value(features, window)));
        let (min, max) = values.fold((f64::MAX, f64::MIN), |(min, max), value| (min.min(value), max.max(value)));
        Self { feature, min, max }
    }

    /// A value outside the range counts as its nearer end.
    pub fn scaled(&self, features: &Features, window: Window) -> f64 {
        let value = compress(self.feature, self.feature.value(features, window));
        if self.max > self.min { ((value - self.min) / (self.max - self.min)).clamp(0.0, 1.0) } else { 0.0 }
    }

    /// Back to the feature's own unit.
    pub fn unscaled(&self, scaled: f64) -> f64 {
        let value = self.min + scaled * (self.max - self.min);
        if self.feature == Feature::Type { value } else { value.exp_m1() }
    }
}

fn compress(feature: Feature, value: f64) -> f64 {
    if feature == Feature::Type { value } else { value.max(0.0).ln_1p() }
}

/// Scaled rows and their labels, which is all that a learner sees.
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub width: usize,
    /// Row after row.
    pub values: Vec<f64>,
    pub labels: Vec<bool>,
}

impl Table {
    pub fn new<R: IntoIterator<Item = f64>>(rows: impl IntoIterator<Item = (R, bool)>) -> Self {
        let mut table = Self::default();
        for (row, label) in rows {
            table.values.extend(row);
            table.labels.push(label);
        }
        table.width = table.values.len() / table.len().max(1);
        table
    }

    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn row(&self, nth: usize) -> &[f64] {
        &self.values[nth * self.width..][..self.width]
    }

    pub fn rows(&self) -> impl Iterator<Item = (&[f64], bool)> {
        self.values.chunks_exact(self.width).zip(self.labels.iter().copied())
    }

    pub fn column(&self, input: usize) -> impl Iterator<Item = f64> {
        self.rows().map(move |(row, _)| row[input])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Access, ContentKind, Tracker, UrlKey};
    use crate::model::Collector;

    /// Table 3 of Benadit, Francis and Nadhiya: URL, time, elapsed time, size and type.
    const TABLE_3: [(i64, i64, u32, u64, &str); 12] = [
        (1, 1_082_348_905_730, 53, 43097, "Application"),
        (2, 1_082_348_907_410, 703, 14179, "Application"),
        (3, 1_082_348_908_470, 284, 1276, "image/jpeg"),
        (4, 1_082_349_578_750, 263, 25812, "image/jpeg"),
        (1, 1_082_349_661_610, 71, 43097, "application"),
        (5, 1_082_349_675_350, 203, 8592, "text/html"),
        (6, 1_082_349_688_900, 231, 24196, "text/html"),
        (4, 1_082_349_753_720, 875, 25812, "text/html"),
        (4, 1_082_350_464_010, 173, 25812, "text/html"),
        (1, 1_082_351_887_760, 115, 43097, "application"),
        (4, 1_082_352_609_090, 35, 25812, "text/html"),
        (1, 1_082_352_861_560, 311, 43097, "application"),
    ];

    /// Their Table 4, for the window of 1,800 s that it was evidently made with. Its two long gaps,
    /// and the type in the last row but one, are corrected to agree with Table 3.
    const TABLE_4: [([f64; 6], bool); 12] = [
        ([1800.0, 1.0, 1.0, 53.0, 43097.0, 5.0], true),
        ([1800.0, 1.0, 1.0, 703.0, 14179.0, 5.0], false),
        ([1800.0, 1.0, 1.0, 284.0, 1276.0, 2.0], false),
        ([1800.0, 1.0, 1.0, 263.0, 25812.0, 2.0], true),
        ([1800.0, 2.0, 2.0, 71.0, 43097.0, 5.0], false),
        ([1800.0, 1.0, 1.0, 203.0, 8592.0, 1.0], false),
        ([1800.0, 1.0, 1.0, 231.0, 24196.0, 1.0], false),
        ([1800.0, 2.0, 2.0, 875.0, 25812.0, 1.0], true),
        ([1800.0, 3.0, 3.0, 173.0, 25812.0, 1.0], false),
        ([2226.15, 3.0, 1.0, 115.0, 43097.0, 5.0], true),
        ([2145.08, 4.0, 1.0, 35.0, 25812.0, 1.0], false),
        ([1800.0, 4.0, 2.0, 311.0, 43097.0, 5.0], false),
    ];

    fn examples(window: Window) -> Examples {
        let (mut tracker, mut collector) = (Tracker::new(window, 100), Collector::new());
        for (url, time_ms, elapsed_ms, bytes, media_type) in TABLE_3 {
            let (url, kind) = (UrlKey(url), ContentKind::of_media_type(media_type));
            let access = Access { url, time_ms, elapsed_ms, bytes, whole: true, kind, ..Access::default() };
            collector.observe(&tracker.observe(&access));
        }
        collector.examples().clone()
    }

    fn labels(label: Label, window: Window, examples: &Examples) -> Vec<u8> {
        Question::new(label, window, examples).cases(examples).iter().map(|case| case.1.into()).collect()
    }

    #[test]
    fn table_4_of_the_random_forest_paper_follows_from_its_table_3() {
        let window = Window::default();
        let mut examples = examples(window);
        // The paper takes it that no request follows.
        examples.end.time_ms += 3_600_000;
        let row = |(features, label): Case<'_>| {
            (std::array::from_fn(|nth| (Feature::ALL[nth].value(features, window) * 100.0).round() / 100.0), label)
        };
        let rows: Vec<_> =
            Question::new(Label::Window, window, &examples).cases(&examples).into_iter().map(row).collect();
        assert_eq!(rows, TABLE_4);
    }

    #[test]
    fn rows_whose_window_is_still_open_are_left_out() {
        let (time, count) = (Window::default(), Window::Requests(3));
        assert_eq!(labels(Label::Window, time, &examples(time)), [1, 0, 0, 1, 0, 0, 0, 1, 0]);
        assert_eq!(labels(Label::Window, count, &examples(count)), [0, 0, 0, 0, 0, 0, 0, 1]);
    }

    #[test]
    fn spy_labels_what_is_at_least_the_median_first_request() {
        // The six first requests have sizes 1276, 8592, 14179, 24196, 25812 and 43097.
        let window = Window::default();
        assert_eq!(labels(Label::Spy, window, &examples(window)), [1, 0, 0, 1, 1, 0, 1, 1, 1, 1, 1, 1]);
    }

    #[test]
    fn scaling_maps_the_training_range_to_the_unit_and_back() {
        let features =
            |size| Features { history: crate::features::History { size, ..Default::default() }, ..Default::default() };
        let (small, large, window) = (features(9), features(999), Window::default());
        let input = Input::fit(Feature::Size, &[(&small, true), (&large, false)], window);
        assert_eq!([0, 9, 999, 5000].map(|size| input.scaled(&features(size), window)), [0.0, 0.0, 1.0, 1.0]);
        assert!((input.scaled(&features(99), window) - 0.5).abs() < 1e-12 && (input.unscaled(0.5) - 99.0).abs() < 1e-9);
    }
}
