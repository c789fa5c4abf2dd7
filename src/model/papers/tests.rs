//! What holds for every classifier.

use serde_json::Value;

use super::*;
use crate::features::{Access, History, Structure, Tracker, UrlKey, Window};
use crate::model::{Collector, Example, Model, train};

/// Generated traffic, a request a second: forty small, popular URLs among larger ones that never return.
pub fn examples(window: Window) -> Examples {
    let mut random = fastrand::Rng::with_seed(3);
    let (mut tracker, mut collector) = (Tracker::new(window, 10_000), Collector::new());
    for second in 0..1200 {
        let (url, bytes) = if random.bool() { (-random.i64(1..=40), 2000) } else { (second, random.u64(1000..90_000)) };
        let access = Access { url: UrlKey(url), time_ms: second * 1000, bytes, whole: true, ..Access::default() };
        collector.observe(&tracker.observe(&access));
    }
    collector.examples().clone()
}

const WINDOW: Window = Window::Seconds(100);

/// Every copy of `json` with one number made extreme, or one list made shorter.
fn damaged(json: &Value) -> Vec<Value> {
    let with_part = |key: &dyn Fn(&mut Value) -> &mut Value, part: &Value| {
        let copy = |part| {
            let mut copy = json.clone();
            *key(&mut copy) = part;
            copy
        };
        damaged(part).into_iter().map(copy).collect::<Vec<_>>()
    };
    match json {
        Value::Number(_) => vec![0.into(), 4_000_000_000u64.into(), 1e308.into(), (-1e308).into()],
        Value::Array(items) if !items.is_empty() => {
            let shorter = [Value::Array(Vec::new()), items[1..].into()];
            with_part(&|copy| &mut copy[0], &items[0]).into_iter().chain(shorter).collect()
        }
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, part)| with_part(&|copy| &mut copy[key], part)).collect()
        }
        _ => Vec::new(),
    }
}

#[test]
fn each_classifier_learns_survives_saving_and_is_safe_or_refused_when_damaged() {
    let examples = examples(WINDOW);
    let chances = |model: &Model| -> Vec<f32> {
        examples.rows.iter().step_by(20).map(|example| model.return_chance(&example.features)).collect()
    };
    for kind in kinds() {
        let candidate = train(&examples, TrainOptions::new(kind, WINDOW), None).unwrap();
        assert_eq!(candidate.model.kind(), kind);
        assert!(candidate.quality.auc > 0.85, "{kind:?}: {:?}", candidate.quality);

        let saved = serde_json::to_string(&candidate.model).unwrap();
        let loaded: Model = serde_json::from_str(&saved).unwrap();
        assert_eq!((&loaded, chances(&loaded)), (&candidate.model, chances(&candidate.model)));

        let imports = damaged(&serde_json::from_str(&saved).unwrap()).into_iter().flat_map(serde_json::from_value);
        let (accepted, refused): (Vec<Model>, _) = imports.partition(|model: &Model| model.check().is_ok());
        assert!(!refused.is_empty());
        for model in &accepted {
            assert!(chances(model).iter().all(|chance| (0.0..=1.0).contains(chance)), "{model:?}");
            let Model::Paper(model) = model else { unreachable!() };
            assert!(!model.findings().features.is_empty());
        }
    }
}

/// Pages of one size, of which those with many links return.
#[test]
fn object_features_learns_from_structure_and_never_from_frequency() {
    let mut examples = examples(WINDOW);
    for features in examples.rows.iter_mut().map(|example| &mut example.features) {
        let links = if features.history.url.0 < 0 { 80 } else { 3 };
        (features.history.size, features.structure) = (5000, Structure { links, ..Structure::default() }.into());
    }
    let candidate = train(&examples, TrainOptions::new(ModelKind::ObjectFeatures, WINDOW), None).unwrap();
    assert!(candidate.quality.auc > 0.85, "{:?}", candidate.quality);
    let loaded: Model = serde_json::from_str(&serde_json::to_string(&candidate.model).unwrap()).unwrap();
    for Example { features, .. } in &examples.rows {
        let history = History { size: 5000, ..History::default() };
        let unused = Features { history, structure: features.structure, ..Features::default() };
        assert_eq!(loaded.return_chance(&unused), candidate.model.return_chance(features));
    }
}

/// Both inputs are scaled to 1/2: ln 10 of ln 100, and ln 4 of ln 16. The first hidden node gives σ(2 ln 3 / 2) = 3/4,
/// the second σ(−4 ln 2 / 2) = 1/5, and the output σ(4 × 3/4 − 10 × 1/5 + 0) = σ(1). Unread, the second gives 1/2: σ(−2).
#[test]
fn object_features_gives_the_chance_that_arithmetic_does() {
    let hidden = [[2.0 * 3f64.ln(), 0.0, 0.0], [0.0, -4.0 * 2f64.ln(), 0.0], [0.0; 3], [0.0; 3], [0.0; 3]].concat();
    let model: PaperModel = serde_json::from_value(serde_json::json!({
        "window": WINDOW,
        "inputs": [{"feature": "size", "min": 0, "max": 100f64.ln()}, {"feature": "links", "min": 0, "max": 16f64.ln()}],
        "classifier": {"object-features": {"weights": ([hidden, vec![4.0, -10.0, 0.0, 0.0, 0.0, 0.0]].concat())}},
    }))
    .unwrap();
    model.check().unwrap();
    let unread = Features { history: History { size: 9, ..History::default() }, ..Features::default() };
    let read = Features { structure: Structure::of_html(&b"<a href=/>".repeat(3)).into(), ..unread };
    assert!((model.return_chance(&read) - 0.731_059).abs() < 1e-6);
    assert!((model.return_chance(&unread) - 0.119_203).abs() < 1e-6);
}

#[test]
fn a_model_is_compared_only_with_one_that_answers_the_same_question() {
    let options = TrainOptions::new(ModelKind::Tree, WINDOW);
    let active = train(&examples(WINDOW), options, None).unwrap().model;
    let incumbent = |options: TrainOptions| train(&examples(options.window), options, Some(&active)).unwrap().incumbent;
    assert!(incumbent(options).is_some());
    assert!(incumbent(TrainOptions { window: Window::Requests(30), ..options }).is_none());
    assert!(incumbent(TrainOptions { label: Label::Spy, ..options }).is_none());
}

#[test]
fn a_window_longer_than_the_usual_test_still_leaves_one() {
    // Of 1,200 requests the last 301 are open, and 15% of the others is the test.
    let window = Window::Seconds(300);
    let candidate = train(&examples(window), TrainOptions::new(ModelKind::Tree, window), None).unwrap();
    assert_eq!(candidate.quality.predictions, 135);
}

#[test]
fn a_window_that_never_closes_is_named_as_the_cause() {
    let window = Window::Seconds(7200);
    let error = fit(&examples(window), TrainOptions::new(ModelKind::Anfis, window)).unwrap_err().to_string();
    assert!(error.contains("window of 120m closed before the test began, and there are 0"), "{error}");
}
