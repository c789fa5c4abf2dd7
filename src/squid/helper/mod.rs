//! What Squid starts: passes its questions to the daemon, and says "store as usual" when in doubt.
//!
//! Squid hangs a request whose query goes unanswered, and dies if its helper keeps exiting. So every
//! line gets one reply, in order and within the deadline, and only the end of input ends the loop.

mod line;
mod link;
mod store_id;

use std::collections::VecDeque;
use std::fmt::Display;
use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use line::{Lines, Protocol, Query, write_reply};
use link::Link;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd;
pub use store_id::{sealed, serve_store_ids};

use super::wire::{Answer, Manner, unless_busy};

const READ_BYTES: usize = 16 << 10;
/// Input waits while this much is unanswered, which bounds memory and each query's wait.
const MAX_WAITING: usize = 1024;
const MAX_BACKLOG_BYTES: usize = 64 << 10;
/// `PIPE_BUF`. Squid loses a reply that arrives in pieces, and a write this short is never split.
const MAX_WRITE: usize = 4096;
/// A stalled connection is replaced after this long, in case a new daemon has taken the socket.
const MAX_STALL: Duration = Duration::from_secs(2);
const WARNING_INTERVAL: Duration = Duration::from_secs(300);

/// Answers standard input on standard output until the input ends. Without a socket, stores everything.
pub fn serve(socket: Option<PathBuf>, deadline: Duration, protocol: Protocol) -> io::Result<()> {
    let mut helper = Helper { socket, deadline, protocol, link: None, waiting: VecDeque::new(), warned: None };
    let (mut lines, mut buffer, mut ended) = (Lines::default(), vec![0; READ_BYTES], false);
    while !(ended && helper.waiting.is_empty()) {
        let (input_ready, link_ready) = helper.wait(!ended);
        if link_ready {
            helper.receive(&mut buffer);
        }
        helper.enforce_deadline();
        if input_ready && let Some(length) = unless_busy(unistd::read(io::stdin(), &mut buffer).map_err(Into::into))? {
            ended = length == 0;
            let bytes = if ended && lines.is_mid_line() { b"\n" } else { &buffer[..length] };
            helper.reconnect();
            let now = Instant::now();
            lines.feed(bytes, |line| helper.take(Query::parse(line, protocol), now));
        }
        if let Some(Err(error)) = helper.link.as_mut().map(Link::send) {
            helper.disconnect(error);
        }
        write_whole_lines(&helper.replies())?;
    }
    Ok(())
}

struct Waiting {
    channel: Vec<u8>,
    since: Instant,
    answer: Option<Answer>,
}

struct Helper {
    socket: Option<PathBuf>,
    deadline: Duration,
    protocol: Protocol,
    link: Option<Link>,
    waiting: VecDeque<Waiting>,
    warned: Option<Instant>,
}

impl Helper {
    /// Sleeps until the input or the link is ready, and says which, or until the next deadline.
    fn wait(&self, wants_input: bool) -> (bool, bool) {
        let backlog = self.link.as_ref().map_or(0, Link::backlog_bytes);
        let has_room = self.waiting.is_empty() || (self.waiting.len() < MAX_WAITING && backlog < MAX_BACKLOG_BYTES);
        let stdin = io::stdin();
        let input = (wants_input && has_room).then(|| PollFd::new(stdin.as_fd(), PollFlags::POLLIN));
        let reads_input = input.is_some();
        let mut files: Vec<_> = input.into_iter().chain(self.link.as_ref().map(Link::interest)).collect();
        let timeout = self.waiting.front().map_or(PollTimeout::NONE, |first| {
            let left = self.deadline.saturating_sub(first.since.elapsed());
            PollTimeout::try_from(left.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
        });
        if poll(&mut files, timeout).is_err() {
            return (false, false);
        }
        let mut ready = files.iter().map(|file| file.any().unwrap_or(true));
        (reads_input && ready.next() == Some(true), ready.next() == Some(true))
    }

    /// Trying costs microseconds, so a daemon that starts late is found by the next query.
    fn reconnect(&mut self) {
        let stalled = self.link.as_ref().and_then(Link::stalled_for).is_some_and(|stall| stall > MAX_STALL);
        let Some(socket) = self.socket.as_ref().filter(|_| stalled || self.link.is_none()) else { return };
        match Link::connect(socket) {
            Ok(mut link) => {
                if stalled {
                    // No request waits to find out whether the daemon is still frozen.
                    link.ask(b"", None, Manner::default());
                    link.abandon();
                }
                self.link = Some(link);
            }
            Err(error) => self.disconnect(error),
        }
    }

    fn take(&mut self, query: Query<'_>, now: Instant) {
        let link = self.link.as_mut().filter(|link| link.stalled_for().is_none());
        let asked = link.zip(query.url).map(|(link, url)| link.ask(url, query.store_id, query.manner)).is_some();
        let answer = (!asked).then_some(Answer::AS_USUAL);
        self.waiting.push_back(Waiting { channel: query.channel.to_vec(), since: now, answer });
    }

    fn receive(&mut self, buffer: &mut [u8]) {
        let Some(link) = &mut self.link else { return };
        let mut open = self.waiting.iter_mut().filter(|query| query.answer.is_none());
        let received = link.receive(buffer, |answer| {
            if let Some(query) = open.next() {
                query.answer = Some(answer);
            }
        });
        if let Err(error) = received {
            self.disconnect(error);
        }
    }

    fn enforce_deadline(&mut self) {
        let oldest = self.waiting.iter().find(|query| query.answer.is_none());
        if oldest.is_some_and(|query| query.since.elapsed() >= self.deadline) {
            if let Some(link) = &mut self.link {
                link.abandon();
            }
            self.store_as_usual(format!("no answer within {} ms", self.deadline.as_millis()));
        }
    }

    fn disconnect(&mut self, why: io::Error) {
        self.link = None;
        self.store_as_usual(why);
    }

    fn store_as_usual(&mut self, why: impl Display) {
        for query in &mut self.waiting {
            query.answer.get_or_insert(Answer::AS_USUAL);
        }
        if let Some(socket) = &self.socket
            && self.warned.is_none_or(|last| last.elapsed() > WARNING_INTERVAL)
        {
            tracing::warn!("inkling's daemon at {}: {why}; Squid stores as usual meanwhile", socket.display());
            self.warned = Some(Instant::now());
        }
    }

    fn replies(&mut self) -> Vec<u8> {
        let mut replies = Vec::new();
        while let Some(Waiting { channel, answer: Some(answer), .. }) = self.waiting.front() {
            write_reply(&mut replies, channel, answer, self.protocol);
            self.waiting.pop_front();
        }
        replies
    }
}

fn write_whole_lines(mut lines: &[u8]) -> io::Result<()> {
    let stdout = io::stdout();
    while let Some(last) = memchr::memrchr(b'\n', &lines[..lines.len().min(MAX_WRITE)]) {
        match unless_busy(unistd::write(&stdout, &lines[..=last]).map_err(Into::into))? {
            Some(written) => lines = &lines[written..],
            None => _ = poll(&mut [PollFd::new(stdout.as_fd(), PollFlags::POLLOUT)], PollTimeout::NONE),
        }
    }
    Ok(())
}
