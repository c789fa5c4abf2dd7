//! What the hazard model is told about a request.
//!
//! Saved models name inputs by position, so a new one goes at the end and none ever changes.

use crate::features::{ContentKind, Features, Neighbours};
use crate::model::fast_math::log2;

pub const INPUTS: usize = 38;
/// The first few are a constant, request count and recency: the baseline's inputs.
pub const BASELINE_INPUTS: usize = 4;

/// What the inputs after the constant stand for, and how many in a row stand for each.
pub const MEANINGS: [(&str, usize); 13] = [
    ("request count", 2),
    ("gaps between requests", 5),
    ("request count", 1),
    ("recent activity", 3),
    ("time since first seen", 1),
    ("different clients", 2),
    ("size", 5),
    ("content type", 4),
    ("reuse on the same host", 5),
    ("reuse in the same directory", 3),
    ("activity in the same directory", 3),
    ("reuse on the same host", 1),
    ("reuse in the same directory", 2),
];

pub fn inputs(features: &Features) -> [f32; INPUTS] {
    let Features { history, host, directory, .. } = features;
    let idle = |group: &Neighbours| match group.requests {
        0 => 0.0,
        _ => (history.last.tick as u32).wrapping_sub(group.last_tick) as f32,
    };
    let mut logs = [
        history.requests as f32,
        history.gaps[0] as f32,
        history.gaps[1] as f32,
        history.gap_seconds,
        history.heat[0],
        history.heat[1],
        history.window_requests as f32,
        history.last.time_ms.saturating_sub(history.first_ms) as f32 / 1000.0,
        history.client_changes as f32,
        // Beyond these sizes there are too few objects to learn from.
        history.size.clamp(256, 16 << 20) as f32,
        host.urls as f32,
        idle(host),
        directory.urls as f32,
        idle(directory),
    ];
    // Scaled so that every input spans a few units, and one penalty suits all weights.
    for value in &mut logs {
        *value = log2(1.0 + value.max(0.0)) / 6.0;
    }
    let [
        requests,
        gap,
        earlier_gap,
        gap_seconds,
        fast_heat,
        slow_heat,
        run,
        age,
        clients,
        size,
        host_urls,
        host_idle,
        directory_urls,
        directory_idle,
    ] = logs;

    let first = f32::from(history.requests <= 1);
    // Measured from 8 KB.
    let size = size - 13.0 / 6.0;
    let [html, image] = [ContentKind::Html, ContentKind::Image].map(|kind| f32::from(history.kind == kind));
    // A group with few URLs is taken to be like the group above it.
    let reuse =
        |group: &Neighbours, prior: f32| ((group.returned as f32 + 2.0 * prior) / (group.urls as f32 + 2.0)).min(1.0);
    let host_reuse = reuse(host, 0.2);
    let directory_reuse = reuse(directory, host_reuse);
    // Requests for each URL, which tells a favourite site from one whose pages are read twice.
    let [host_depth, directory_depth] =
        [host, directory].map(|group| log2((group.requests as f32 + 1.0) / (group.urls as f32 + 1.0)) / 3.0);
    // A hinge lets a straight line bend.
    let past = |value: f32, hinge: f32| (value - hinge).max(0.0);
    #[rustfmt::skip]
    let inputs = [
        1.0,
        first, requests,
        gap, past(gap, 1.0), past(gap, 2.0), earlier_gap, gap_seconds,
        f32::from(history.requests == 2),
        fast_heat, slow_heat, run,
        age,
        clients, f32::from(history.client_changes > 0),
        size, size * first, past(size, 0.0), past(size, 0.0) * first, past(size, 0.6),
        html, html * first, image, image * first,
        host_reuse, host_reuse * first, host_urls, host_idle, f32::from(host.requests == 0),
        directory_reuse, directory_reuse * first, directory_urls,
        directory_idle, directory_idle * first, f32::from(directory.requests == 0),
        host_depth,
        directory_depth, directory_depth * first,
    ];
    inputs
}
