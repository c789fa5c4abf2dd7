use super::inputs::MEANINGS;
use super::*;
use crate::features::{Access, Now, Place, Tracker, UrlKey, Window};
use crate::model::{Collector, TrainOptions, train};

/// Every URL of one host returns once, 101 requests later. No URL of the other ever does.
fn two_hosts(requests: i64) -> (Tracker, Examples) {
    let (mut tracker, mut collector) = (Tracker::new(Window::default(), 1 << 20), Collector::new());
    for n in 0..requests {
        let url = match n % 4 {
            0 => format!("http://again.example/{n}"),
            1 => format!("http://again.example/{}", n - 101),
            _ => format!("http://once.example/{n}"),
        };
        let access =
            Access { url: UrlKey::of(&url), place: Place::of(&url), bytes: 9000, whole: true, ..Access::default() };
        collector.observe(&tracker.observe(&access));
    }
    (tracker, collector.examples().clone())
}

fn newcomer(tracker: &Tracker, url: &str) -> Features {
    let mut features = tracker.preview(UrlKey::of(url), Place::of(url));
    features.history.size = 9000;
    features
}

#[test]
fn it_learns_who_returns_and_when() {
    let (tracker, examples) = two_hosts(20_000);
    let model = fit(&examples).unwrap();
    let again = model.hazards(&newcomer(&tracker, "http://again.example/new"));
    assert!(again[0] < 0.1 && again[1] < 0.2 && again[2] > 0.7, "{again:?}");
    assert!(model.return_chance(&newcomer(&tracker, "http://once.example/new")) < 0.1);
}

#[test]
fn only_bins_that_have_fully_elapsed_give_rows() {
    let mut example = Example { features: Features::default(), next: Some(Now { tick: 100, time_ms: 0 }) };
    assert_eq!(outcomes(&example, 256).collect::<Vec<_>>(), [(0, false), (1, false), (2, true)]);
    assert_eq!(outcomes(&example, 255).collect::<Vec<_>>(), [(0, false), (1, false)]);
    example.next = None;
    assert_eq!(outcomes(&example, 15).count(), 0);
}

#[test]
fn the_earlier_part_of_a_split_knows_nothing_of_the_later() {
    let (earlier, later) = two_hosts(1000).1.split(0.8);
    assert_eq!((earlier.end.tick, later.rows[0].features.now().tick), (800, 801));
    assert!(earlier.rows.iter().filter_map(|example| example.next).all(|next| next.tick <= 800));
}

#[test]
fn a_short_history_keeps_the_long_waits_of_the_active_model() {
    let old = crate::model::Model::Hazard(fit(&two_hosts(20_000).1).unwrap());
    let new = train(&two_hosts(1000).1, TrainOptions::default(), Some(&old)).unwrap().model;
    let [crate::model::Model::Hazard(old), crate::model::Model::Hazard(new)] = [old, new] else { panic!() };
    assert_eq!((new.bins, new.weights[1][4]), (old.bins, old.weights[1][4]));
    assert_ne!(new.weights[1][0], old.weights[1][0]);
}

#[test]
fn too_little_data_is_said_plainly() {
    assert!(fit(&two_hosts(60).1).unwrap_err().to_string().starts_with("too little data"));
}

#[test]
fn every_input_has_a_meaning() {
    assert_eq!(1 + MEANINGS.iter().map(|meaning| meaning.1).sum::<usize>(), INPUTS);
}
