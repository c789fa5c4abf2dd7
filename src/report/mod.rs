//! What a cache did, what it could do, and what to change.
