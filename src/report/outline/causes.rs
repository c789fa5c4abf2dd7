//! Why the origin had to send what it sent.

use super::{Bar, Block, Breakdown};
use crate::cache::Cause;
use crate::report::survey::{History, MissCause};
use crate::text::{count, percent, ratio, size};

pub fn blocks(causes: &[MissCause], history: &History) -> Vec<Block> {
    let Some(most) = causes.first() else { return Vec::new() };
    let all = causes.iter().map(|cause| cause.bytes).fold(0, u64::saturating_add);
    let bar = |cause: &MissCause| {
        let hosts = cause.hosts.iter().filter(|host| !host.name.is_empty());
        let hosts: Vec<String> = hosts.map(|host| format!("{} ({})", host.name, size(host.traffic.bytes))).collect();
        let is_guessed = cause.name != Cause::Unknown && cause.likely_requests * 2 > cause.requests;
        Bar {
            label: format!("{}{}", cause.name.label(), if is_guessed { " (likely)" } else { "" }),
            length: ratio(cause.bytes, most.bytes),
            value: format!("{}, {}", percent(ratio(cause.bytes, all)), size(cause.bytes)),
            detail: format!("Misses: {}. {}", count(cause.requests), hosts.join(", ")),
            remedy: cause.remedy,
        }
    };
    let title = "Bytes from the origin, by the cause of the miss";
    let limits = (!history.has_headers).then_some(
        "This log has no headers. So it cannot tell an eviction from `Vary`, `Authorization`, `no-store`, a reload, a rule in \
         squid.conf or a missing lifetime, nor one query from another. Such misses are unknown, or marked as likely where \
         their neighbours show a pattern. Inkling's log tells them apart, also in mode observe: run `inkling setup`, and \
         later `inkling report` with no log named.",
    );
    [Block::Breakdown(Breakdown { title, bars: causes.iter().map(bar).collect() })]
        .into_iter()
        .chain(limits.map(|text| Block::Text(text.into())))
        .collect()
}
