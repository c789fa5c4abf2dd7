//! Offline bounds: what a cache could do if it knew the future, or had no limit.

use std::collections::BTreeSet;

use super::Trace;
use crate::cache::{Key, Layout, Role, Tally};
use crate::features::{Circumstance, KeyMap, ReplyKind, Tracker, Window};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    /// Nothing that could be stored is ever evicted.
    Infinite,
    /// Stores every miss, and evicts the object whose next request is furthest away. That is the
    /// best choice only among objects of one size, so a policy that weighs size can beat it.
    Belady,
    /// PFOO-L: keeping an object until its next request costs space × time, and the whole trace has
    /// capacity × length to spend. Buying the cheapest hits first gives more than any policy gets.
    PfooHits,
    /// The same for the cheapest bytes. Where space is size, those are the shortest reuses.
    PfooBytes,
}

impl Bound {
    pub const ALL: [Self; 4] = [Self::Infinite, Self::Belady, Self::PfooHits, Self::PfooBytes];

    pub fn name(self) -> &'static str {
        match self {
            Self::Infinite => "infinite",
            Self::Belady => "belady",
            Self::PfooHits => "pfoo-l-hits",
            Self::PfooBytes => "pfoo-l-bytes",
        }
    }

    /// For each of one Squid's `layouts`, a tally of the requests after the first `warmup`.
    pub fn tallies(self, reuses: &Reuses<'_>, layouts: &[Layout], warmup: usize) -> Vec<Tally> {
        let Reuses { trace, steps } = reuses;
        let offers = match self {
            Self::Infinite | Self::Belady => Vec::new(),
            Self::PfooHits => offers(steps, warmup, |step| step.weight),
            Self::PfooBytes => offers(steps, warmup, |step| step.fetched_bytes),
        };
        let tally = |layout: &Layout| {
            let memory = layout.pools.iter().filter(|pool| pool.role != Role::Store).map(|pool| pool.room);
            let room = memory.fold(layout.room(), u64::saturating_add);
            let fates = match self {
                Self::Infinite => infinite(steps),
                Self::Belady => belady(steps, room),
                Self::PfooHits | Self::PfooBytes => pfoo(&offers, steps.len(), room, warmup),
            };
            let mut tally = Tally::default();
            for ((step, fate), access) in steps.iter().zip(fates).zip(&trace.accesses).skip(warmup) {
                tally.count(
                    access,
                    step.size,
                    step.fetch_ms,
                    fate.hit || access.circumstance == Circumstance::Collapsed,
                );
                tally.count_write(if fate.stored { step.size } else { 0 });
                tally.evictions += u64::from(fate.evictions);
            }
            tally
        };
        layouts.iter().map(tally).collect()
    }

    #[cfg(test)]
    fn tally(self, trace: &Trace, layout: &Layout, warmup: usize) -> Tally {
        self.tallies(&Reuses::new(trace, layout), std::slice::from_ref(layout), warmup)[0]
    }
}

/// A trace with each request's next, which is the same at every capacity.
pub struct Reuses<'a> {
    trace: &'a Trace,
    steps: Vec<Step>,
}

impl<'a> Reuses<'a> {
    pub fn new(trace: &'a Trace, layout: &Layout) -> Self {
        Self { trace, steps: steps(trace, layout) }
    }
}

/// One request, as the replay of a policy would count it.
struct Step {
    size: u64,
    space: u64,
    weight: u64,
    fetched_bytes: u64,
    fetch_ms: u32,
    /// Whether a cache can hold the object after this request.
    is_storable: bool,
    /// The position of the next request that this copy could serve.
    next: Option<usize>,
}

#[derive(Clone, Copy, Default)]
struct Fate {
    hit: bool,
    stored: bool,
    evictions: u32,
}

fn steps(trace: &Trace, layout: &Layout) -> Vec<Step> {
    let mut tracker = Tracker::new(Window::default(), Tracker::DEFAULT_MAX_URLS);
    let mut latest: KeyMap<Key, usize> = KeyMap::default();
    let mut steps: Vec<Step> = Vec::with_capacity(trace.accesses.len());
    for access in &trace.accesses {
        let (key, history) = (Key::of(access), tracker.observe(access).history);
        let pool = layout.store_for(history.size).or(layout.memory_for(history.size));
        let previous = latest.get(&key).copied().filter(|_| access.circumstance == Circumstance::Usual);
        if let Some(previous) = previous {
            steps[previous].next = Some(steps.len());
        }
        let is_fetched_whole = matches!(access.reply, ReplyKind::Whole | ReplyKind::PartOfWhole);
        let is_storable =
            previous.is_some() || is_fetched_whole && pool.is_some() && access.circumstance != Circumstance::Unstorable;
        if is_storable {
            latest.insert(key, steps.len());
        }
        steps.push(Step {
            size: history.size,
            space: access.weight.times(layout.pools[pool.unwrap_or(0)].space(history.size)),
            weight: access.weight.times(1),
            fetched_bytes: access.weight.times(access.fetched_bytes(history.size)),
            fetch_ms: history.fetch_ms,
            is_storable,
            next: None,
        });
    }
    steps
}

fn infinite(steps: &[Step]) -> Vec<Fate> {
    let mut fates: Vec<_> = steps.iter().map(|step| Fate { stored: step.is_storable, ..Fate::default() }).collect();
    for next in steps.iter().filter_map(|step| step.next) {
        fates[next] = Fate { hit: true, ..Fate::default() };
    }
    fates
}

fn belady(steps: &[Step], room: u64) -> Vec<Fate> {
    // Each held object's next request and its space. Those that never return are due past the end.
    let mut held: BTreeSet<(usize, u64)> = BTreeSet::new();
    let mut used = 0;
    let play = |(position, step): (usize, &Step)| {
        let due = step.next.unwrap_or(steps.len() + position);
        if let Some(&(_, space)) = held.first().filter(|soonest| soonest.0 == position) {
            held.pop_first();
            held.insert((due, space));
            return Fate { hit: true, ..Fate::default() };
        }
        let mut fate = Fate { stored: step.is_storable && step.space <= room, ..Fate::default() };
        if fate.stored {
            while used + step.space > room
                && let Some((_, space)) = held.pop_last()
            {
                used -= space;
                fate.evictions += 1;
            }
            held.insert((due, step.space));
            used += step.space;
        }
        fate
    };
    steps.iter().enumerate().map(play).collect()
}

/// Keeping an object from one request to its next.
struct Offer {
    /// The bits of its cost for each unit of worth, which sort as that does.
    rank: u64,
    space: u64,
    start: u32,
    end: u32,
}

impl Offer {
    /// Only the counted part of the trace is paid for, since a cache may enter it holding anything.
    fn cost(&self, warmup: usize) -> f64 {
        self.space as f64 * (self.end as usize - warmup.max(self.start as usize)) as f64
    }
}

/// The cheapest first.
fn offers(steps: &[Step], warmup: usize, worth: fn(&Step) -> u64) -> Vec<Offer> {
    // A fresh copy keeps the space that it was stored with, even if later replies are larger.
    let mut spaces: Vec<u64> = steps.iter().map(|step| step.space).collect();
    let mut offers = Vec::new();
    for (start, step) in steps.iter().enumerate() {
        let Some(end) = step.next else { continue };
        spaces[end] = spaces[end].min(spaces[start]);
        if end >= warmup {
            let offer = Offer { rank: 0, space: spaces[start], start: start as u32, end: end as u32 };
            offers.push(Offer { rank: (offer.cost(warmup) / worth(&steps[end]).max(1) as f64).to_bits(), ..offer });
        }
    }
    offers.sort_unstable_by_key(|offer| u128::from(offer.rank) << 32 | u128::from(offer.start));
    offers
}

fn pfoo(offers: &[Offer], requests: usize, room: u64, warmup: usize) -> Vec<Fate> {
    let mut budget = room as f64 * requests.saturating_sub(warmup) as f64;
    let mut fates = vec![Fate::default(); requests];
    for offer in offers.iter().filter(|offer| offer.space <= room) {
        // The reuse that can be paid for only in part counts in full, so that this stays a bound.
        if budget <= 0.0 {
            break;
        }
        budget -= offer.cost(warmup);
        (fates[offer.start as usize].stored, fates[offer.end as usize].hit) = (true, true);
    }
    for fate in &mut fates {
        let is_kept = fate.stored;
        (fate.stored, fate.evictions) = (is_kept && !fate.hit, u32::from(fate.hit && !is_kept));
    }
    fates
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::StoreKind;
    use crate::features::{Access, UrlKey};
    use crate::policy::PolicyName;
    use crate::sim::{Contender, Plan, simulate};

    fn trace(requests: impl IntoIterator<Item = (i64, u64)>) -> Trace {
        let access = |(url, bytes)| Access { url: UrlKey(url), bytes, whole: true, ..Access::default() };
        Trace::new(requests.into_iter().map(access).collect())
    }

    #[test]
    fn belady_misses_nine_times_on_the_textbook_string() {
        let trace = trace([7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1].map(|url| (url, 1)));
        let tally = Bound::Belady.tally(&trace, &Layout::single(StoreKind::Ideal, 3), 0);
        assert_eq!((tally.hits, tally.written_bytes, tally.evictions), (11, 9, 6));
        assert_eq!(Bound::Infinite.tally(&trace, &Layout::single(StoreKind::Ideal, 3), 0).hits, 14);
        assert_eq!(Bound::Infinite.tally(&trace, &Layout::single(StoreKind::Ideal, 3), 10).hits, 10);
    }

    #[test]
    fn pfoo_buys_the_cheapest_hits_or_the_cheapest_bytes() {
        // The budget is 10 × 10. The three large objects cost 10 × 3 for each of five reuses, and
        // the small one 1 × 9. Hits: the small one, then four large. Bytes: four large.
        let trace = trace([0, 1, 2, 3, 1, 2, 3, 1, 2, 0].map(|url| (url, if url == 0 { 1 } else { 10 })));
        let score = |bound: Bound| {
            let tally = bound.tally(&trace, &Layout::single(StoreKind::Ideal, 10), 0);
            (tally.hits, tally.bytes - tally.origin_bytes)
        };
        assert_eq!([score(Bound::PfooHits), score(Bound::PfooBytes)], [(5, 41), (4, 40)]);
    }

    #[test]
    fn no_policy_passes_pfoo_and_pfoo_never_passes_an_infinite_cache() {
        let mut random = fastrand::Rng::with_seed(1);
        let urls = (0..3000).map(|_| (random.f64().powi(3) * 400.0) as i64);
        let trace = trace(urls.map(|url| (url, 100 << (url % 9))));
        let policies = PolicyName::all().into_iter().filter(|policy| policy.model().is_none()).map(Contender::Policy);
        let contenders: Vec<_> = policies.chain([Contender::Bound(Bound::Belady)]).collect();
        for store in [StoreKind::Ufs, StoreKind::Ideal] {
            let plan = Plan { store, ..Plan::new(contenders.clone(), vec![100_000]) };
            let [most, hits, bytes] = [Bound::Infinite, Bound::PfooHits, Bound::PfooBytes]
                .map(|bound| bound.tally(&trace, &plan.layout(100_000), trace.warmup_len(plan.warmup)));
            assert!(hits.hits < most.hits && bytes.origin_bytes > most.origin_bytes);
            for outcome in simulate(&trace, &plan, || ()) {
                let tally = outcome.tally;
                assert_eq!((tally.requests, tally.bytes), (most.requests, most.bytes));
                assert!(tally.hits <= hits.hits && tally.origin_bytes >= bytes.origin_bytes, "{}", outcome.contender);
            }
        }
    }
}
