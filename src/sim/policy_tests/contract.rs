//! What `Policy` promises, under all that a real Squid may do.

use std::collections::HashMap;

use super::*;

const ROOM: u64 = 600_000;

/// Returns the victims. Panics if one was not held, or if the policy ever loses track of an object.
fn abuse(name: &str, store: StoreKind, traffic: &[Features]) -> Vec<UrlKey> {
    let policy: PolicyName = name.parse().unwrap();
    let mut cache = without_model(&policy, store, ROOM);
    let mut random = fastrand::Rng::with_seed(11);
    let (mut held, mut victims) = (HashMap::new(), Vec::new());
    for (position, features) in traffic.iter().enumerate() {
        if position == traffic.len() / 3 && policy.model().is_some() {
            cache.use_model(&known_model());
        }
        match random.u32(..200) {
            0 => cache.pools[0].resize(random.u64(ROOM * 9 / 10..ROOM * 11 / 10)),
            1..20 => {
                let url = traffic[position.saturating_sub(random.usize(..100))].history.url;
                cache.remove(Key::plain(url));
                held.remove(&url);
            }
            20..40 => {
                let earlier = &traffic[position.saturating_sub(random.usize(..100))];
                cache.reconsider(Key::plain(earlier.history.url), earlier);
            }
            _ => {}
        }
        let mut features = *features;
        // Now and then an object is empty, enormous, or just not the size that it was.
        let sizes = [0, 1 << 50, random.u64(..ROOM)];
        features.history.size = sizes.get(random.usize(..200)).copied().unwrap_or(features.history.size);
        let (url, space) = (features.history.url, cache.layout.pools[0].space(features.history.size));
        let (was_held, admitted) = (held.contains_key(&url), cache.admits(&features) != (random.u32(..10) == 0));
        let is_stored = !was_held && admitted && space <= cache.pools[0].room();
        if is_stored {
            held.insert(url, space);
        }
        let hit = request(&mut cache, &features, admitted, |victim, space| {
            assert_eq!(held.remove(&victim), Some(space), "{name} evicted what it did not hold");
            victims.push(victim);
        });
        assert_eq!((hit, cache.used()), (was_held, held.values().sum()), "{name}");
        assert!(!is_stored || cache.used() <= cache.pools[0].room(), "{name} found no victim");
    }
    let now = traffic[traffic.len() - 1].now();
    let rest: Vec<_> = std::iter::from_fn(|| cache.pools[0].policy.evict(now, 1)).take(held.len() + 1).collect();
    assert_eq!(rest.len(), held.len(), "{name} lost track of an object");
    victims
}

#[test]
fn every_policy_keeps_its_promises_and_repeats_itself_exactly() {
    let traffic = traffic(4000, 1500, 60_000);
    let pairs = ["tree+gds", "tree+da", "icwcs:1", "icwcs:99"].map(String::from);
    for name in PolicyName::all().iter().map(ToString::to_string).chain(pairs) {
        for store in [StoreKind::Ufs, StoreKind::Ideal] {
            let victims = abuse(&name, store, &traffic);
            assert!(victims.len() > 100, "{name} was hardly tried");
            assert!(victims == abuse(&name, store, &traffic), "{name} is not deterministic");
        }
    }
}

#[test]
fn without_a_model_a_pair_is_its_baseline() {
    let traffic = traffic(3000, 1500, 60_000);
    for name in ["rft-lru", "rft-gdsf", "nb-awrp-da", "tree+da", "spy"] {
        let policy: PolicyName = name.parse().unwrap();
        let [own, baseline] = [policy.clone(), policy.baseline().unwrap()]
            .map(|policy| play(&mut without_model(&policy, StoreKind::Ufs, ROOM), &traffic));
        assert!(!own.is_empty() && own == baseline, "{name}");
    }
}
