//! The inputs that the papers' classifiers choose from.

use serde::{Deserialize, Serialize};

use crate::features::{Features, Window};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Feature {
    /// The larger of the window and the gap since the last request, in the window's unit.
    Recency,
    Frequency,
    WindowFrequency,
    RetrievalMs,
    Size,
    Type,
    SecondsSpent,
    MeanGapSeconds,
    /// The papers' internal request frequency.
    HostRequests,
    /// Zero where the log does not say.
    FreshSeconds,
    /// 1 for a page that has been read. For any other object, this and the rest are 0.
    PageRead,
    Links,
    Images,
    Scripts,
    TextBytes,
}

impl Feature {
    /// All that `paper_rows` has. No classifier takes more inputs than these.
    pub const ALL: [Self; 9] = [
        Self::Recency,
        Self::Frequency,
        Self::WindowFrequency,
        Self::RetrievalMs,
        Self::Size,
        Self::Type,
        Self::SecondsSpent,
        Self::MeanGapSeconds,
        Self::HostRequests,
    ];

    /// What describes an object and not its use: first the reply's part, and then the page's.
    pub const OF_OBJECT: [Self; 9] = [
        Self::Size,
        Self::Type,
        Self::RetrievalMs,
        Self::FreshSeconds,
        Self::PageRead,
        Self::Links,
        Self::Images,
        Self::Scripts,
        Self::TextBytes,
    ];

    pub fn is_of_page(self) -> bool {
        matches!(self, Self::PageRead | Self::Links | Self::Images | Self::Scripts | Self::TextBytes)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Recency => "recency",
            Self::Frequency => "frequency",
            Self::WindowFrequency => "window_frequency",
            Self::RetrievalMs => "retrieval_ms",
            Self::Size => "size",
            Self::Type => "type",
            Self::SecondsSpent => "seconds_spent",
            Self::MeanGapSeconds => "mean_gap_seconds",
            Self::HostRequests => "host_requests",
            Self::FreshSeconds => "fresh_seconds",
            Self::PageRead => "page_read",
            Self::Links => "links",
            Self::Images => "images",
            Self::Scripts => "scripts",
            Self::TextBytes => "text_bytes",
        }
    }

    pub fn value(self, features: &Features, window: Window) -> f64 {
        let history = &features.history;
        let page = || features.structure.get().unwrap_or_default();
        match self {
            Self::Recency => match window {
                Window::Seconds(seconds) => f64::from(history.gap_seconds).max(seconds.into()),
                Window::Requests(requests) => history.gaps[0].max(requests).into(),
            },
            Self::Frequency => history.requests.into(),
            Self::WindowFrequency => history.window_requests.into(),
            Self::RetrievalMs => history.fetch_ms.into(),
            Self::Size => history.size as f64,
            Self::Type => (history.kind as u8).into(),
            Self::SecondsSpent => history.seconds_spent.into(),
            Self::MeanGapSeconds => history.mean_gap_seconds().into(),
            Self::HostRequests => features.host.requests.into(),
            Self::FreshSeconds => history.fresh_seconds.unwrap_or(0).into(),
            Self::PageRead => features.structure.get().is_some().into(),
            Self::Links => page().links.into(),
            Self::Images => page().images.into(),
            Self::Scripts => page().scripts.into(),
            Self::TextBytes => page().text_bytes.into(),
        }
    }
}
