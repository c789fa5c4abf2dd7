//! Keeps up with live logs through every kind of rotation. Blocking, and free of any runtime.

mod files;
mod find;
mod olddir;
mod split;
#[cfg(test)]
mod tests;
mod wake;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use self::files::{Files, Start};
pub use self::find::is_named_after;
use self::olddir::olddir;
use self::split::Split;
use self::wake::Waker;
use super::decoder::{Bounds, Decoder, Pause, next_turn};
use super::file::Ending;
use super::{Checkpoint, Options, Request, Summary};

/// Follows access logs, and hands out their requests merged in time order.
pub struct Follower {
    files: Files<Decoder>,
    split: Option<Split>,
    split_mark: Option<Checkpoint>,
    options: Options,
    waker: Waker,
    summary: Summary,
}

impl Follower {
    /// Carries on from `checkpoints`, through whatever was rotated since. A log that was never
    /// followed is read from the start of its current file. The files need not exist yet.
    pub fn new(paths: &[PathBuf], options: &Options, checkpoints: &[Checkpoint]) -> Self {
        let mut files = Files::new(paths, checkpoints, Start::Beginning);
        files.olddirs = paths.iter().map(|log| olddir(options.logrotate_conf.as_deref()?, log)).collect();
        Self {
            files,
            split: None,
            split_mark: split::mark(None, checkpoints),
            options: options.clone(),
            waker: Waker::new(paths),
            summary: Summary::default(),
        }
    }

    /// As `new`, but what Squid answered without fetching is read from `hit_log`, and only the rest from `paths`.
    pub fn with_hit_log(paths: &[PathBuf], hit_log: &Path, options: &Options, checkpoints: &[Checkpoint]) -> Self {
        let mut follower = Self::new(&[paths, &[hit_log.into()]].concat(), options, checkpoints);
        let split = Split::new(paths.len(), hit_log, checkpoints);
        follower.files.latecomer = split.latecomer();
        Self { split: Some(split), split_mark: split::mark(Some(hit_log), checkpoints), ..follower }
    }

    /// Reads up to `max_lines` whole lines, and gives their number; zero means that it has caught
    /// up. Trouble with a file is warned of once and tried again. An error from `deliver` is
    /// returned, and its line comes again with the next call.
    pub fn poll(&mut self, max_lines: usize, mut deliver: impl FnMut(&Request) -> Result<()>) -> Result<usize> {
        self.files.refresh(|path| Decoder::new(path, &self.options));
        let mut heads = vec![Some(i64::MIN); self.files.open.len()];
        let mut budget = max_lines;
        while let Some((turn, before_ms)) = next_turn(heads.iter().copied()).filter(|_| budget > 0) {
            let file = &mut self.files.open[turn];
            // Squid writes Inkling's line first. A later native line waits for the next call, or it
            // would be read before the other.
            let is_hit_log = self.split.as_ref().is_some_and(|split| split.hit_log == file.log);
            let before_offset = if is_hit_log { file.seen_bytes } else { u64::MAX };
            let mut bounds = Bounds { before_ms, lines: budget, before_offset, is_complete: file.is_complete() };
            let pause = file.state.pump(&mut file.lines, &mut bounds, &mut self.summary, &mut |request, summary| {
                let mut count = |request: &Request<'_>| deliver(request).map(|()| summary.count(request));
                match &mut self.split {
                    Some(split) => split.take(file.log, request, count),
                    None => count(request),
                }
            })?;
            budget = bounds.lines;
            heads[turn] = None;
            match pause {
                Pause::Later(time_ms) => heads[turn] = Some(time_ms),
                Pause::Budget => {}
                Pause::NoLog => heads[turn] = Some(i64::MIN),
                Pause::End => file.reached_end(Ok(())),
                Pause::Failed(error) => file.reached_end(Err(error)),
            }
            if let Some(complaint) = file.state.complaint() {
                self.files.warnings.once(complaint);
            }
        }
        if self.files.close_finished() && budget == max_lines {
            // What replaced a closed file may be waiting.
            return self.poll(max_lines, deliver);
        }
        self.split.iter_mut().filter(|_| budget > 0).for_each(Split::leave_past);
        Ok(max_lines - budget)
    }

    /// Checkpoints that cover just the requests handed out so far.
    pub fn checkpoints(&self) -> Vec<Checkpoint> {
        self.files.checkpoints().into_iter().chain(self.split_mark.clone()).collect()
    }

    /// Bytes written and not yet read.
    pub fn lag_bytes(&self) -> u64 {
        self.files.open.iter().map(|file| file.lines.unread_bytes()).sum()
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Sleeps until a log may have changed, or for `timeout` at most.
    pub fn wait(&mut self, timeout: Duration) {
        self.waker.wait(timeout);
    }
}

/// Follows any file line by line, such as Squid's `store.log`.
pub struct Tail {
    files: Files<()>,
}

impl Tail {
    /// Passes over what the file holds now.
    pub fn from_end(path: &Path) -> Self {
        let mut files = Files::new(&[path.into()], &[], Start::End);
        files.refresh(|_| ());
        Self { files }
    }

    /// Hands out up to `max_lines` whole lines without their endings, and gives their number.
    pub fn poll(&mut self, max_lines: usize, mut deliver: impl FnMut(&[u8])) -> usize {
        self.files.refresh(|_| ());
        let mut done = 0;
        for file in &mut self.files.open {
            while done < max_lines {
                match file.lines.peek() {
                    Ok(Some(line)) if line.ending == Ending::Newline => deliver(line.text),
                    Ok(Some(line)) if line.ending != Ending::Unfinished => {}
                    end => {
                        let end = end.map(drop);
                        file.reached_end(end);
                        break;
                    }
                }
                file.lines.advance();
                done += 1;
            }
        }
        if self.files.close_finished() && done == 0 { self.poll(max_lines, deliver) } else { done }
    }
}
