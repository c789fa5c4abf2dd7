//! Work that can wait gives way to Squid and to its questions.

use std::thread;
use std::time::{Duration, Instant};

use crate::threads::result_of;

/// On a machine with no core to spare, such work still gets a tenth of one, so it never holds the
/// database's lock for long.
const NICENESS: i32 = 10;

/// Lowers the calling thread's priority for good. It must not take the engine's lock afterwards.
pub fn give_way() {
    let thread = Some(rustix::thread::gettid());
    // Failing costs only speed.
    let _ = rustix::process::getpriority_process(thread)
        .and_then(|niceness| rustix::process::setpriority_process(thread, niceness + NICENESS));
}

/// Does `work` on a thread that gives way, and waits for it.
pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let worker = || {
        give_way();
        work()
    };
    result_of(thread::scope(|scope| scope.spawn(worker).join()))
}

/// For a thread that needs the engine, and so keeps its priority: the system would let it finish a
/// burst of work while a question waits for the same core.
pub struct Burst {
    started: Instant,
    resumed: Instant,
}

impl Burst {
    const WORK_AT_ONCE: Duration = Duration::from_micros(100);
    /// Past this there is a backlog or no core to spare, and pausing would only add to the lag.
    const POLITE_FOR: Duration = Duration::from_millis(10);

    pub fn start() -> Self {
        Self { started: Instant::now(), resumed: Instant::now() }
    }

    /// To be called after each few microseconds of work, with no lock held.
    pub fn step(&mut self) {
        let now = Instant::now();
        if now - self.resumed >= Self::WORK_AT_ONCE && now - self.started < Self::POLITE_FOR {
            // Linux would hand the core straight back after `yield_now`.
            thread::sleep(Duration::from_micros(20));
            self.resumed = Instant::now();
        }
    }
}
