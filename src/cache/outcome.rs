//! What became of one request, and why.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Hit,
    /// The copy had expired, and the origin said that it still holds.
    Revalidated,
    /// It was served from another client's fetch.
    Collapsed,
    Stored(Miss),
    NotStored(Miss, Obstacle),
}

/// Why the origin had to send the object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Miss {
    Absent,
    /// Only other variants of the URL were held.
    Variant,
    /// The copy had expired, and had changed or could not be revalidated.
    Changed,
    Reload,
    /// Another fetch of it had only just begun.
    Concurrent,
}

/// Why it was then not stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Refused,
    /// No store takes an object of its size.
    Size,
    /// The memory cache was full, and Squid made no room in time.
    Full,
    /// Only a part of it was fetched.
    Partial,
    /// The origin sent no body.
    NotModified,
    Unstorable,
    /// The other fetch has stored it.
    Duplicate,
}

impl Outcome {
    /// Whether the origin was spared sending the object.
    pub fn is_hit(self) -> bool {
        matches!(self, Self::Hit | Self::Revalidated | Self::Collapsed)
    }
}
