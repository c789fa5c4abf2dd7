//! The ways in which any classifier joins a classic policy, as in `random-forest+lru`.

use super::WeightRanking;
use super::classified_lru::ClassifiedLru;
use crate::policy::Policy;
use crate::policy::classic::file_size;
use crate::policy::parts::Keyed;

/// F, S and L are as in the classic policies. W sums the predicted chances over an object's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combiner {
    Lru,
    /// L + W/S
    Gds,
    /// L + F/S + the predicted class
    Gdsf,
    /// L + W
    DynamicAging,
    AwrpDa,
}

impl Combiner {
    pub const ALL: [Self; 5] = [Self::Lru, Self::Gds, Self::Gdsf, Self::DynamicAging, Self::AwrpDa];

    pub fn name(self) -> &'static str {
        match self {
            Self::DynamicAging => "da",
            Self::AwrpDa => "awrp-da",
            _ => self.baseline(),
        }
    }

    /// The policy that this one becomes when the classifier is taken out.
    pub fn baseline(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Gds => "gds",
            Self::Gdsf => "gdsf",
            Self::DynamicAging => "lfuda",
            Self::AwrpDa => "awrp",
        }
    }

    pub fn build(self) -> Box<dyn Policy> {
        match self {
            Self::Lru => Box::new(ClassifiedLru::default()),
            Self::Gds => Box::new(Keyed::aging(|standing| standing.chances / file_size(standing.object))),
            // Without a model the chance is exactly even, which adds nothing.
            Self::Gdsf => Box::new(Keyed::aging(|standing| {
                standing.requests / file_size(standing.object) + f64::from(standing.chance > 0.5)
            })),
            Self::DynamicAging => Box::new(Keyed::aging(|standing| standing.chances).sparing_the_frequent()),
            Self::AwrpDa => Box::new(WeightRanking::awrp()),
        }
    }
}
