//! Turns a policy's yes or no into the size limit that Squid enforces.

use crate::cache::Cache;
use crate::features::Features;
use crate::policy::{Limit, Rung};

/// The verdict on a request whose reply has not come yet.
///
/// A URL of known size gets a plain yes or no. For any other, the ladder is searched for the
/// largest size that the policy would still take, since hit density falls with size.
pub fn size_limit(cache: &Cache, preview: &Features) -> Limit {
    if preview.history.size_known {
        return if cache.admits(preview) { Limit::Any } else { Limit::Nothing };
    }
    let largest = cache.layout.max_object_bytes();
    let ladder = &Rung::ALL[..Rung::ALL.len().min(Rung::ALL.partition_point(|rung| rung.bytes() < largest) + 1)];
    // Bisection starts among common sizes, where a model is surest.
    let (mut admitted, mut refused) = (0, ladder.len());
    let mut probe = 4.min(ladder.len() / 2);
    while admitted < refused {
        if cache.admits(&at_rung(preview, ladder[probe])) {
            admitted = probe + 1
        } else {
            refused = probe
        }
        probe = (admitted + refused) / 2;
    }
    match admitted {
        0 => Limit::Nothing,
        all if all == ladder.len() => Limit::Any,
        some => Limit::UpTo(ladder[some - 1]),
    }
}

/// The request as if its reply were in the middle of the sizes that `rung` adds to the one below.
pub fn at_rung(preview: &Features, rung: Rung) -> Features {
    let mut guess = *preview;
    guess.history.size = rung.bytes() / 4 * 3;
    guess
}
