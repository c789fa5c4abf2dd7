//! Every policy, driven through the cache that the simulator and the daemon share.

mod contract;
mod order;
mod sampling;

use std::sync::Arc;

use serde_json::json;

use crate::cache::{Cache, Key, Layout, PoolSpec, StoreKind};
use crate::features::{Access, ContentKind, Features, Tracker, UrlKey, Window};
use crate::model::Model;
use crate::policy::{Objective, PolicyName, Settings};

const WINDOW: Window = Window::Requests(20);

/// A tree whose answers are known: 0.05 after a wait longer than the window, and otherwise 0.1 for
/// HTML, 0.9 for an image, and 0.4 for the type `Other`.
fn known_model() -> Arc<Model> {
    let split =
        |input: usize, threshold: f64, above: usize| json!({"input": input, "threshold": threshold, "above": above});
    let model: Model = serde_json::from_value(json!({"paper": {
        "window": WINDOW,
        "inputs": [{"feature": "recency", "min": 0, "max": 10}, {"feature": "type", "min": 0, "max": 10}],
        "classifier": {"tree": [split(0, 21.5f64.ln() / 10.0, 6), split(1, 0.05, 3), 0.4, split(1, 0.15, 5), 0.1, 0.9, 0.05]},
    }}))
    .unwrap();
    model.check().unwrap();
    Arc::new(model)
}

fn settings(capacity: u64) -> Settings {
    Settings { capacity, objective: Objective::default(), write_cost: 0.0 }
}

/// A cache under the named policy, which has `known_model` if it asks for a model.
fn cache(name: &str, store: StoreKind, room: u64) -> Cache {
    let name: PolicyName = name.parse().unwrap();
    let mut cache = without_model(&name, store, room);
    if name.model().is_some() {
        cache.use_model(&known_model());
    }
    cache
}

fn without_model(policy: &PolicyName, store: StoreKind, room: u64) -> Cache {
    let pool = PoolSpec { room, ..Layout::single(store, room).pools.remove(0) };
    Cache::new(Layout { pools: vec![pool] }, policy, settings(room))
}

/// Plays a request for the whole object, and says whether it hit. Each victim goes to `evicted`, with its space.
fn request(cache: &mut Cache, features: &Features, admitted: bool, mut evicted: impl FnMut(UrlKey, u64)) -> bool {
    let access = Access { url: features.history.url, ..Access::default() };
    cache.apply(&access, features, admitted, |left| evicted(left.entry.key().url, left.space)).unwrap().is_hit()
}

/// Generated traffic in which a few URLs are popular. Each has its own size, up to `largest`, and type.
fn traffic(requests: i64, urls: u32, largest: u64) -> Vec<Features> {
    let (mut random, mut tracker) = (fastrand::Rng::with_seed(7), Tracker::new(WINDOW, 100_000));
    let request = |second: i64| {
        let url = (random.f64().powi(3) * f64::from(urls)) as i64;
        let mut traits = fastrand::Rng::with_seed(url as u64);
        tracker.observe(&Access {
            url: UrlKey(url),
            time_ms: second * 1000,
            bytes: (largest as f64).powf(traits.f64()) as u64,
            whole: true,
            elapsed_ms: traits.u32(..5000),
            kind: Some(ContentKind::from_code(traits.u8(..3))),
            ..Access::default()
        })
    };
    (0..requests).map(request).collect()
}

/// Plays requests as the policy advises, and returns the victims.
fn play(cache: &mut Cache, traffic: &[Features]) -> Vec<UrlKey> {
    let mut victims = Vec::new();
    for features in traffic {
        request(cache, features, cache.admits(features), |url, _| victims.push(url));
    }
    victims
}
