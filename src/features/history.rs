//! What is remembered of one URL.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result};
use serde::{Deserialize, Serialize};

use super::{Access, ContentKind, Place, UrlKey};

/// A moment on both of the engine's clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Now {
    /// Cacheable requests so far, the current one included.
    pub tick: u64,
    pub time_ms: i64,
}

/// The papers' sliding window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Window {
    Seconds(u32),
    Requests(u32),
}

impl Default for Window {
    fn default() -> Self {
        Self::Seconds(30 * 60)
    }
}

impl FromStr for Window {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let window = |number: u32| match unit.trim() {
            "s" | "seconds" | "" => Some(Self::Seconds(number)),
            "m" | "min" | "minutes" => number.checked_mul(60).map(Self::Seconds),
            "h" | "hours" => number.checked_mul(3600).map(Self::Seconds),
            "r" | "requests" => Some(Self::Requests(number)),
            _ => None,
        };
        let number = number.trim().parse().ok().filter(|&number| number > 0);
        number
            .and_then(window)
            .context("not a window; write a time such as 30m, 900s or 2h, or a count such as 5000requests")
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Seconds(seconds) if seconds.is_multiple_of(60) => write!(f, "{}m", seconds / 60),
            Self::Seconds(seconds) => write!(f, "{seconds}s"),
            Self::Requests(requests) => write!(f, "{requests} requests"),
        }
    }
}

impl Window {
    /// Whether `later` comes within the window that opens at `earlier`.
    pub fn spans(self, earlier: Now, later: Now) -> bool {
        match self {
            Self::Seconds(seconds) => later.time_ms - earlier.time_ms <= i64::from(seconds) * 1000,
            Self::Requests(requests) => later.tick.saturating_sub(earlier.tick) <= u64::from(requests),
        }
    }
}

/// The ticks over which each of `History::heat`'s counts halves.
const HEAT_HALF_LIVES: [f32; 2] = [2048.0, 32768.0];

/// A URL's past, up to and including its latest request.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct History {
    pub url: UrlKey,
    pub place: Place,
    pub requests: u32,
    /// The length of the current run of requests that each came within the window of the last.
    pub window_requests: u32,
    pub first_ms: i64,
    pub last: Now,
    /// Ticks between the last two requests, and between the two before. Zero where there were none.
    pub gaps: [u32; 2],
    pub gap_seconds: f32,
    /// Request counts that fade, one fast and one slowly.
    pub heat: [f32; 2],
    pub last_client: u32,
    /// Requests that came from another client than the one before.
    pub client_changes: u32,
    /// Seconds until the same client's next request, at the latest earlier visit.
    pub seconds_spent: f32,
    pub size: u64,
    /// Whether `size` comes from a whole reply. Until one is seen, it is the most that was sent.
    pub size_known: bool,
    /// How long the latest miss took.
    pub fetch_ms: u32,
    pub kind: ContentKind,
    /// How long the latest reply was to stay fresh, where the log says.
    pub fresh_seconds: Option<u32>,
}

impl History {
    /// A URL that has not been requested yet.
    pub fn unseen(url: UrlKey, place: Place) -> Self {
        Self { url, place, kind: place.guessed_kind(), ..Self::default() }
    }

    /// A URL of which only this is known: that an object of some size was requested at some time.
    pub fn seen_once(url: UrlKey, place: Place, size: u64, at: Now) -> Self {
        let mut history = Self { size, size_known: true, ..Self::unseen(url, place) };
        history.arrive(at, Window::default());
        history
    }

    /// Adds a request and what its reply showed.
    pub fn record(&mut self, access: &Access, tick: u64, window: Window) {
        self.arrive(Now { tick, time_ms: access.time_ms }, window);
        self.client_changes +=
            u32::from(self.requests > 1 && access.client != self.last_client && self.requests < u32::MAX);
        self.last_client = access.client;
        self.fresh_seconds = access.fresh_seconds.or(self.fresh_seconds);
        if access.whole {
            (self.size, self.size_known) = (access.bytes, true);
            self.kind = access.kind.unwrap_or(self.kind);
        } else if !self.size_known {
            self.size = self.size.max(access.bytes);
        }
        if (access.whole && !access.hit) || self.requests == 1 {
            self.fetch_ms = access.elapsed_ms;
        }
    }

    /// Adds what is known of a request before its reply: that it came, and when.
    pub(super) fn arrive(&mut self, mut now: Now, window: Window) {
        if self.requests == 0 {
            self.first_ms = now.time_ms;
        } else {
            // Several workers write slightly out of order, and clocks step back.
            self.first_ms = self.first_ms.min(now.time_ms);
            now.time_ms = now.time_ms.max(self.last.time_ms);
            let gap = now.tick.saturating_sub(self.last.tick).clamp(1, u32::MAX.into()) as u32;
            self.gaps = [gap, self.gaps[0]];
            self.gap_seconds = (now.time_ms - self.last.time_ms) as f32 / 1000.0;
            for (heat, half_life) in self.heat.iter_mut().zip(HEAT_HALF_LIVES) {
                *heat *= (-(gap as f32) / half_life).exp2();
            }
            if !window.spans(self.last, now) {
                self.window_requests = 0;
            }
        }
        self.heat = self.heat.map(|heat| heat + 1.0);
        self.requests = self.requests.saturating_add(1);
        self.window_requests = self.window_requests.saturating_add(1);
        self.last = now;
    }

    /// Notes that a client who asked for this URL at one time asked for its next at another.
    pub fn end_visit(&mut self, from_ms: i64, until_ms: i64) {
        self.seconds_spent = (until_ms - from_ms).max(0) as f32 / 1000.0;
    }

    /// Zero for a URL seen once.
    pub fn mean_gap_seconds(&self) -> f32 {
        (self.last.time_ms - self.first_ms) as f32 / 1000.0 / self.requests.saturating_sub(1).max(1) as f32
    }
}
