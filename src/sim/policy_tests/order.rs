//! Eviction orders worked out by hand.

use std::collections::HashMap;

use super::*;

/// Plays a script on the ideal store and spells out the victims.
///
/// A word is a request: a letter for the URL, and at its first mention a size (one by default) and
/// `+` or `-` for a chance of 0.9 or 0.1 (0.4 by default). `!` stores it whatever the policy says.
fn victims(policy: &str, room: u64, script: &str) -> String {
    let (mut cache, mut tracker) = (cache(policy, StoreKind::Ideal, room), Tracker::new(WINDOW, 100));
    let (mut objects, mut victims) = (HashMap::new(), String::new());
    for word in script.split_whitespace() {
        let url = UrlKey(word.as_bytes()[0].into());
        let access = objects.entry(url).or_insert_with(|| Access {
            url,
            bytes: word[1..].trim_end_matches(['+', '-', '!']).parse().unwrap_or(1),
            whole: true,
            kind: Some(ContentKind::from_code(u8::from(word.contains('-')) + 2 * u8::from(word.contains('+')))),
            ..Access::default()
        });
        let features = tracker.observe(access);
        let admitted = word.contains('!') || cache.admits(&features);
        request(&mut cache, &features, admitted, |url, _| victims.push(char::from(url.0 as u8)));
    }
    victims
}

#[test]
fn a_hit_renews_an_object_under_lru_but_not_under_fifo() {
    assert_eq!(victims("lru", 3, "a b c a d e"), "bc");
    assert_eq!(victims("fifo", 3, "a b c a d e"), "ab");
}

#[test]
fn random_spreads_its_victims_over_all_ages() {
    let mut cache = cache("random", StoreKind::Ideal, 100);
    let mut tracker = Tracker::new(WINDOW, 1000);
    let scan: Vec<_> = (0..200).map(|url| tracker.observe(&Access { url: UrlKey(url), ..Access::default() })).collect();
    play(&mut cache, &scan);
    // Each of the first hundred survives a hundred draws with a chance of 0.99¹⁰⁰, or 0.37.
    for half in [0..50, 50..100] {
        assert!((10..28).contains(&half.filter(|&url| cache.holds(UrlKey(url))).count()));
    }
}

#[test]
fn aging_ends_the_stay_that_lfu_never_ends() {
    assert_eq!(victims("lfu", 2, "a a a b c d e"), "bcd");
    // a keeps its key of 3, while b, c and d get 1, 2 and 3. A tie spares it, but e has 4.
    assert_eq!(victims("lfuda", 2, "a a a b c d e f"), "bcda");
}

#[test]
fn size_evicts_the_largest() {
    assert_eq!(victims("size", 10, "a2 b5 c3 d4 e3"), "bd");
}

#[test]
fn gds_weighs_size_and_gdsf_also_counts_hits() {
    // a and c have 1/2 and b 1/4, whatever its hits. Then d has 1/4 + 1/4, and e 1/2 + 1/4.
    assert_eq!(victims("gds", 8, "a2 b4 b b c2 d4 e4 f4"), "bacd");
    // Now b has 3/4 and so has d, and e has 1.
    assert_eq!(victims("gdsf", 8, "a2 b4 b b c2 d4 e4 f4"), "acbd");
}

#[test]
fn second_hit_stores_nothing_at_first_sight() {
    assert_eq!(victims("second-hit", 2, "a b x a c y b c a"), "ab");
}

#[test]
fn sieve_leaves_a_survivor_behind_its_hand() {
    assert_eq!(victims("sieve", 3, "a b c a d e f g"), "bcde");
    // With the rest all hit, the hand runs off the end and comes round to a.
    assert_eq!(victims("sieve", 3, "a b c a d c d e"), "ba");
}

#[test]
fn s3fifo_promotes_on_two_hits_or_a_ghost() {
    // a earns the main queue and pushes out b. k and l fall out of the small queue, and k returns
    // as a ghost to the main one, where a hit spares c.
    assert_eq!(victims("s3fifo", 10, "a b c d e f g h i j a a k l k c m"), "bkld");
}

#[test]
fn w_tinylfu_lets_in_only_the_more_frequent() {
    // a, b and x fill the main cache. c ties with a and loses, which sends a to the back. d beats b, and e beats x.
    assert_eq!(victims("w-tinylfu", 200, "a2 b2 x194! c2 d2 d e2 a e e f2"), "cbx");
}

#[test]
fn lru_min_halves_the_size_that_it_looks_for() {
    assert_eq!(victims("lru-min", 10, "a1 b4 c2 d3 e3 f5"), "bde");
}

#[test]
fn wrp_evicts_the_highest_age_over_count_and_gap() {
    // At d: a 3/(2×4), b 4/(2×2), c 1/(3×1). At e: a 4/8, c 2/3, d 1. At f: a 5/8, c 1, e 1.
    assert_eq!(victims("wrp", 3, "a b c b a c c d e f"), "bdc");
}

#[test]
fn awrp_evicts_the_lowest_count_over_age() {
    // a has 3/3, 3/4, 3/5 and 3/6 in turn, and the older of the other two always has 1/2.
    assert_eq!(victims("awrp", 3, "a a a b c d e f g"), "bcda");
}

#[test]
fn a_classifier_with_lru_puts_the_unlikely_in_the_middle() {
    assert_eq!(victims("rft-lru", 4, "a+ b+ c+ d- e+ f+ g+"), "adb");
}

#[test]
fn a_pair_judges_an_object_again_when_more_is_known_of_it() {
    // The middle of a stack of two is above its bottom, so `+lru` is tried on a real Squid instead.
    for policy in ["tree+gds", "tree+gdsf", "tree+da", "tree+awrp-da"] {
        let first_victim = |is_reconsidered: bool| {
            let (mut cache, mut tracker) = (cache(policy, StoreKind::Ideal, 2), Tracker::new(WINDOW, 10));
            let image = Access { bytes: 1, whole: true, kind: Some(ContentKind::Image), ..Access::default() };
            let [a, mut b, c] = [1, 2, 3].map(|url| tracker.observe(&Access { url: UrlKey(url), ..image }));
            play(&mut cache, &[a, b]);
            if is_reconsidered {
                b.history.kind = ContentKind::Html;
                cache.reconsider(Key::plain(b.history.url), &b);
            }
            play(&mut cache, &[c])[0].0
        };
        assert_eq!([false, true].map(first_victim), [1, 2], "{policy}");
    }
}

#[test]
fn a_classifier_with_gds_or_aging_sums_its_chances() {
    assert_eq!(victims("tree+gds", 2, "a+ b- b b c"), "b");
    // 0.9/4 against 0.4, and then 0.9 against 0.4.
    assert_eq!(victims("tree+gds", 5, "a4+ b c"), "a");
    assert_eq!(victims("tree+da", 5, "a4+ b c"), "b");
    // a has 0.9 and b 1.2; then c has 1.0, d 1.1 and e 2.0.
    assert_eq!(victims("tree+da", 2, "a+ b b b c- d- e+ f"), "acdb");
}

#[test]
fn a_classifier_with_gdsf_adds_the_class() {
    // a has 1/4 + 1, b has 1, and c has 1 + 1.
    assert_eq!(victims("rft-gdsf", 5, "a4+ b- c- d-"), "ba");
}

#[test]
fn a_classifier_with_awrp_multiplies_the_weight() {
    // At d: a 0.9/3, b 0.1/2, c 0.4. At e: a 0.9/4, c 0.4/2. At f: a 0.9/5, d 0.4/2.
    assert_eq!(victims("nb-awrp-da", 3, "a+ b- c d e f"), "bca");
}

#[test]
fn the_lowest_chance_goes_first_and_is_rated_as_of_now() {
    for policy in ["logistic-reaccess", "nnpcr"] {
        assert_eq!(victims(policy, 3, "a+ b c- d e+ f+ g"), "cbda");
        assert_eq!(victims(policy, 2, &format!("a+ {} c", "b ".repeat(10))), "b");
        assert_eq!(victims(policy, 2, &format!("a+ {} c", "b ".repeat(25))), "a");
    }
}

#[test]
fn fuzzy_keeps_the_frequent_and_then_the_large() {
    // b ranks about 0.05, c 0.175 and a 0.01.
    assert_eq!(victims("fuzzy", 50_000, "b40000 c1000 c a2000 d20000"), "ab");
}

#[test]
fn icwcs_evicts_from_each_cache_by_its_own_rule() {
    // c leaves the short-term cache. d then pushes the uncacheable b out of the long-term one, and e the oldest.
    assert_eq!(victims("icwcs", 4, "a+ a b- b c d+ e+ d e"), "cba");
    assert_eq!(victims("icwcs:25", 4, "a b c"), "ab");
}

#[test]
fn spy_stores_only_what_its_model_accepts() {
    assert_eq!(victims("spy", 2, "a+ b- c+ d+ e+"), "ac");
}

#[test]
fn acash_moves_room_to_the_overloaded_domain_up_to_its_limit() {
    // The large domain overflows while the cache has room, and grows at each eviction. At 70% it
    // refuses x and takes y. The small s is never touched.
    let large: String = ('a'..='g').map(|url| format!("{url}45000 ")).collect();
    assert_eq!(victims("acash", 100_000, &format!("s1000 {large} x71000 y69000 z20000")), "abcdefgy");
}

#[test]
fn acme_evicts_what_most_experts_have_dropped() {
    // Only FIFO would drop a.
    assert_eq!(victims("acme", 3, "a a b c a d"), "b");
    // Now LRU, FIFO, SIZE and GDS drop it, and only the three that count requests drop b.
    assert_eq!(victims("acme", 3, "a a b c d"), "a");
    // Each return of a that those four miss costs them weight, until they are outvoted.
    let evicted = victims("acme", 3, &("a ".repeat(30) + &"b c d a e f g a h i j a ".repeat(12)));
    assert!(evicted.starts_with('a') && !evicted[evicted.len() / 2..].contains('a'), "{evicted}");
}
