//! Two logs that share Squid's requests between them.
//!
//! A second log line costs Squid an eighth of a hit. So Inkling's log gets only the fetches, whose
//! headers matter, and the rest is read from the log that Squid writes anyway.

use crate::log::{Hints, Request};

pub struct Split {
    /// The place of Squid's own log among those that are followed.
    hit_log: usize,
    /// On a first start, Squid's own log alone has what came before Inkling's began.
    is_prehistory: bool,
}

impl Split {
    pub fn new(hit_log: usize, is_first_start: bool) -> Self {
        Self { hit_log, is_prehistory: is_first_start }
    }

    /// The request, if it counts from this log. They must come in time order.
    pub fn take<'a>(&mut self, log: usize, request: &Request<'a>) -> Option<Request<'a>> {
        self.is_prehistory &= log == self.hit_log;
        let is_hit_log = log == self.hit_log;
        let hints = Hints { sized_elsewhere: is_hit_log && !self.is_prehistory, ..request.hints };
        (self.is_prehistory || hints.unfetched == is_hit_log).then_some(Request { hints, ..*request })
    }

    pub fn catch_up(&mut self) {
        self.is_prehistory = false;
    }
}
