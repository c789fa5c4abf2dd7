//! Turns a policy's yes or no into the size limit that Squid enforces.

use super::Cache;
use crate::features::Features;
use crate::policy::{Limit, Rung};

/// The verdict on a request whose reply has not come yet.
///
/// A URL of known size gets a plain yes or no. For any other, the ladder is searched for the
/// largest size that the policy would still take, since value falls with size.
pub fn size_limit(cache: &Cache, preview: &Features) -> Limit {
    if preview.history.size_known {
        return if cache.admits(preview) { Limit::Any } else { Limit::Nothing };
    }
    let mut guess = *preview;
    let mut admits = |rung: Rung| {
        // The middle of the sizes that this rung adds to the one below.
        guess.history.size = rung.bytes() / 4 * 3;
        cache.admits(&guess)
    };
    // Bisection starts among common sizes, where a model is surest.
    let (mut admitted, mut refused) = (0, Rung::ALL.len());
    let mut probe = 4;
    while admitted < refused {
        if admits(Rung::ALL[probe]) {
            admitted = probe + 1
        } else {
            refused = probe
        }
        probe = (admitted + refused) / 2;
    }
    match admitted {
        0 => Limit::Nothing,
        all if all == Rung::ALL.len() => Limit::Any,
        some => Limit::UpTo(Rung::ALL[some - 1]),
    }
}
