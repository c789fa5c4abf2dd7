//! Work on other threads.

/// What a joined thread returned. If it panicked, so does the caller.
pub fn result_of<T>(joined: std::thread::Result<T>) -> T {
    joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
