//! Policies that avoid a scan, against their papers' forms that look at every object.

use super::*;
use crate::model::Classifier;

/// Several hundred objects, so that a sample is a small part of them.
const ROOM: u64 = 2500;

fn workload() -> Vec<Features> {
    traffic(12_000, 4000, 16)
}

struct Held {
    features: Features,
    requests: f64,
    gap: f64,
}

impl Held {
    fn age(&self, now: &Features) -> f64 {
        (now.now().tick - self.features.now().tick) as f64
    }
}

/// A cache as a list, least recently used first. Returns its hit ratio and its victims.
fn exact(traffic: &[Features], mut choose: impl FnMut(&[Held], &Features) -> usize) -> (f64, Vec<UrlKey>) {
    let (mut held, mut hits, mut victims): (Vec<Held>, _, _) = (Vec::new(), 0.0, Vec::new());
    for features in traffic {
        if let Some(position) = held.iter().position(|held| held.features.history.url == features.history.url) {
            let before = held.remove(position);
            held.push(Held { features: *features, requests: before.requests + 1.0, gap: before.age(features) });
            hits += 1.0;
            continue;
        }
        while held.iter().map(|held| held.features.history.size).sum::<u64>() + features.history.size > ROOM {
            victims.push(held.remove(choose(&held, features)).features.history.url);
        }
        held.push(Held { features: *features, requests: 1.0, gap: 1.0 });
    }
    (hits / traffic.len() as f64, victims)
}

fn lowest(held: &[Held], key: impl Fn(&Held) -> f64) -> usize {
    held.iter().map(key).enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

fn assert_near(name: &str, exact: f64) {
    let mut cache = cache(name, StoreKind::Ideal, ROOM);
    play(&mut cache, &workload());
    assert!((cache.tally.hit_ratio() - exact).abs() < 0.01, "{name}: {} against {exact}", cache.tally.hit_ratio());
}

#[test]
fn sampled_weight_ranking_is_near_the_exact_form() {
    let wrp = |held: &[Held], now: &Features| lowest(held, |held| -held.age(now) / (held.requests * held.gap));
    assert_near("wrp", exact(&workload(), wrp).0);
    assert_near("awrp", exact(&workload(), |held, now| lowest(held, |held| held.requests / held.age(now))).0);
}

#[test]
fn sampled_awrp_da_is_near_the_pseudocode_with_its_aging_factor() {
    let (model, mut aging) = (known_model(), 0.0);
    let choose = |held: &[Held], now: &Features| {
        let key = |held: &Held| held.requests / held.age(now) * f64::from(model.return_chance(&held.features)) + aging;
        let victim = lowest(held, key);
        aging = key(&held[victim]);
        victim
    };
    assert_near("nb-awrp-da", exact(&workload(), choose).0);
}

#[test]
fn a_sampled_lowest_chance_is_near_the_exact_form() {
    let model = known_model();
    let choose = |held: &[Held], now: &Features| {
        lowest(held, |held| {
            let mut features = held.features;
            features.history.gaps[0] = held.age(now) as u32;
            model.return_chance(&features).into()
        })
    };
    assert_near("logistic-reaccess", exact(&workload(), choose).0);
}

#[test]
fn lru_min_picks_the_same_victims_as_a_scan() {
    let choose = |held: &[Held], now: &Features| {
        let mut sizes = std::iter::successors(Some(now.history.size as f64), |size| Some(size / 2.0));
        sizes.find_map(|size| held.iter().position(|held| held.features.history.size as f64 >= size)).unwrap()
    };
    assert!(play(&mut cache("lru-min", StoreKind::Ideal, ROOM), &workload()) == exact(&workload(), choose).1);
}

#[test]
fn a_classifier_with_lru_picks_the_same_victims_as_a_list() {
    let (model, traffic) = (known_model(), traffic(5000, 300, 1));
    let (mut stack, mut victims) = (Vec::new(), Vec::new());
    for features in &traffic {
        stack.retain(|&url| url != features.history.url);
        if stack.len() == 50 {
            victims.push(stack.remove(0));
        }
        let place = if model.return_chance(features) >= 0.5 { stack.len() } else { stack.len() / 2 };
        stack.insert(place, features.history.url);
    }
    assert!(play(&mut cache("rft-lru", StoreKind::Ideal, 50), &traffic) == victims);
}

#[test]
fn the_first_victims_are_not_the_hot_objects_that_came_first() {
    let mut tracker = Tracker::new(WINDOW, 100_000);
    let urls = (0..1000).chain(0..100).chain(1000..1020);
    let access = |url| Access { url: UrlKey(url), bytes: 1, whole: true, ..Access::default() };
    let traffic: Vec<Features> = urls.map(|url| tracker.observe(&access(url))).collect();
    let victims = play(&mut without_model(&"learned".parse().unwrap(), StoreKind::Ideal, 1000), &traffic);
    assert!(victims.len() == 20 && victims.iter().all(|url| url.0 >= 100), "{victims:?}");
}
