//! The helper's connection to the daemon. Nothing here waits.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags};

use super::line::Lines;
use crate::squid::wire::{self, Answer, Manner, unless_busy};

pub struct Link {
    stream: UnixStream,
    unsent: Vec<u8>,
    answers: Lines,
    /// Questions without an answer yet.
    open: usize,
    /// Since when nobody waits for those answers any more.
    abandoned: Option<Instant>,
}

impl Link {
    pub fn connect(socket: &Path) -> io::Result<Self> {
        let stream = wire::connect(socket)?;
        Ok(Self { stream, unsent: Vec::new(), answers: Lines::default(), open: 0, abandoned: None })
    }

    pub fn ask(&mut self, escaped_url: &[u8], escaped_id: Option<&[u8]>, manner: Manner) {
        wire::write_question(&mut self.unsent, escaped_url, escaped_id, manner);
        self.open += 1;
    }

    /// Drops the answers to all open questions. The link is stalled until the last has come.
    pub fn abandon(&mut self) {
        self.abandoned = (self.open > 0).then(Instant::now);
    }

    pub fn stalled_for(&self) -> Option<Duration> {
        self.abandoned.map(|since| since.elapsed())
    }

    pub fn backlog_bytes(&self) -> usize {
        self.unsent.len()
    }

    pub fn interest(&self) -> PollFd<'_> {
        let writing = if self.unsent.is_empty() { PollFlags::empty() } else { PollFlags::POLLOUT };
        PollFd::new(self.stream.as_fd(), PollFlags::POLLIN | writing)
    }

    /// Sends as much as the socket takes.
    pub fn send(&mut self) -> io::Result<()> {
        if !self.unsent.is_empty() {
            let sent = unless_busy(self.stream.write(&self.unsent))?;
            self.unsent.drain(..sent.unwrap_or(0));
        }
        Ok(())
    }

    /// Passes on the answers that have come, in the order of their questions.
    pub fn receive(&mut self, buffer: &mut [u8], mut each: impl FnMut(Answer)) -> io::Result<()> {
        let length = match unless_busy(self.stream.read(buffer))? {
            Some(0) => return Err(io::Error::other("it hung up")),
            length => length.unwrap_or(0),
        };
        let mut confused = false;
        self.answers.feed(&buffer[..length], |line| match Answer::parse(line) {
            Some(answer) if self.open > 0 && !confused => {
                self.open -= 1;
                match self.abandoned {
                    None => each(answer),
                    Some(_) if self.open == 0 => self.abandoned = None,
                    Some(_) => {}
                }
            }
            _ => confused = true,
        });
        if confused || (self.open == 0 && self.answers.is_mid_line()) {
            return Err(io::Error::other("its answer made no sense"));
        }
        Ok(())
    }
}
