//! How far the daemon is with sending.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::count;

/// `status --json` prints this as `fleet`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub name: String,
    /// Since the daemon started.
    pub sent_requests: u64,
    /// As of the latest attempt. `None` until ClickHouse has first answered.
    pub unsent_requests: Option<u64>,
    /// Seconds since 1970. The fleet has all that was recorded before then.
    pub sent_until: Option<i64>,
    /// When the daemon started.
    pub started: i64,
    /// Why the latest attempt failed.
    pub fault: Option<String>,
}

impl Progress {
    /// At least so much, if the fleet has not been caught up with since the start.
    pub fn lag_seconds(&self) -> u64 {
        (chrono::Utc::now().timestamp() - self.sent_until.unwrap_or(self.started)).max(0) as u64
    }

    pub fn describe_lag(&self) -> String {
        let at_least = if self.sent_until.is_some() { "" } else { "at least " };
        let unsent = self.unsent_requests.filter(|&unsent| unsent > 0);
        let unsent = unsent.map(|unsent| format!(", {} to send", count(unsent))).unwrap_or_default();
        let (lag, sent) = (count(self.lag_seconds()), count(self.sent_requests));
        format!("as {}: {at_least}{lag} s behind, {sent} requests sent{unsent}", self.name)
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.describe_lag())?;
        self.fault.iter().try_for_each(|fault| write!(f, "; {fault}"))
    }
}
