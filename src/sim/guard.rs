//! Runs a policy beside Squid's own on a sample of the URLs, to see which does better.

use std::sync::Arc;

use super::{Cache, StoreKind};
use crate::features::Features;
use crate::model::Model;
use crate::policy::{Lru, Objective, Policy, PolicyName, Settings};

/// A sampled twin keeps at least this much room, so that ordinary objects still fit in it.
const MIN_SAMPLED_ROOM: u64 = 16 << 20;
const MAX_ONE_IN: u64 = 32;
/// Evidence fades over about this many sampled requests.
const MEMORY: f64 = 2000.0;
/// How many standard deviations of evidence it takes to stand aside, and to come back. Counting in
/// deviations keeps one huge object from deciding the matter.
const STAND_ASIDE: f64 = -3.0;
const COME_BACK: f64 = 1.0;
/// A loss below this share of all that could be gained is not worth standing aside for.
const TOLERANCE: f64 = 0.005;

pub struct Guard {
    pub steered: Cache,
    pub stock: Cache,
    one_in: u64,
    objective: Objective,
    /// Fading sums of the steered twin's lead, of its square, and of what was at stake.
    lead: f64,
    variance: f64,
    stake: f64,
    stands_aside: bool,
}

impl Guard {
    /// `stock` is Squid's policy. If that is unknown, its default stands in.
    pub fn new(policy: &PolicyName, stock: Option<&PolicyName>, settings: Settings, store: StoreKind) -> Self {
        let one_in = (settings.capacity / MIN_SAMPLED_ROOM).clamp(1, MAX_ONE_IN);
        let sampled = Settings { capacity: settings.capacity / one_in, ..settings };
        let twin = |policy: Box<dyn Policy>| Cache::new(policy, store, sampled.capacity);
        Self {
            steered: twin(policy.build(sampled)),
            stock: twin(stock.map_or_else(|| Box::new(Lru::default()) as _, |stock| stock.build(sampled))),
            one_in,
            objective: settings.objective,
            lead: 0.0,
            variance: 0.0,
            stake: 0.0,
            stands_aside: false,
        }
    }

    /// Bounds the memory of each twin.
    pub fn within(self, objects: u64) -> Self {
        let [steered, stock] = [self.steered, self.stock].map(|twin| twin.with_max_objects(objects as usize));
        Self { steered, stock, ..self }
    }

    /// Whether the policy has done worse than Squid's own for long enough to be sure of it.
    pub fn stands_aside(&self) -> bool {
        self.stands_aside
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.steered.policy.use_model(model);
    }

    pub fn observe(&mut self, features: &Features) {
        if !features.history.url.is_sampled(self.one_in) {
            return;
        }
        let worth = f64::from(self.objective.worth(features));
        let [steered, stock] = [&mut self.steered, &mut self.stock].map(|twin| {
            let admitted = !twin.holds(features.history.url) && twin.admits(features);
            f64::from(twin.request(features, admitted, |_, _| {}))
        });
        let (lead, fade) = ((steered - stock) * worth, 1.0 - 1.0 / MEMORY);
        self.lead = self.lead * fade + lead;
        self.variance = self.variance * fade * fade + lead * lead;
        self.stake = self.stake * fade + worth;
        self.stands_aside = if self.stands_aside {
            self.lead <= COME_BACK * self.variance.sqrt()
        } else {
            self.lead < STAND_ASIDE * self.variance.sqrt() && self.lead < -TOLERANCE * self.stake
        };
    }
}
