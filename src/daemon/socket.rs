//! Answers helpers, `status` and `explain` on the Unix socket.

use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt, chown};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{MsgFlags, send};
use nix::sys::stat::{Mode, umask};
use nix::unistd::Group;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;

use super::explanation::Explanation;
use super::shared::Shared;
use crate::config::Config;
use crate::squid::wire::{self, Answer, MAX_LINE, Question, unless_busy};

/// Removes the socket on drop, so that helpers know at once that the daemon is down.
pub struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

pub fn bind(config: &Config) -> Result<(UnixListener, SocketFile)> {
    let path = &config.socket;
    let cannot = || format!("cannot listen on {}; choose another place with --socket", path.display());
    if let Ok(found) = fs::symlink_metadata(path) {
        ensure!(
            found.file_type().is_socket(),
            "{} exists and is not a socket; choose another with --socket",
            path.display()
        );
        let is_stale = wire::connect(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused);
        ensure!(
            is_stale,
            "another daemon is listening on {}; stop it, or choose another with --socket",
            path.display()
        );
        fs::remove_file(path).with_context(cannot)?;
    }
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o755).create(folder).with_context(cannot)?;
    }
    // No other thread has started yet, so nothing else is made under this mask.
    let usual = umask(Mode::from_bits_truncate(0o177));
    let listener = UnixListener::bind(path);
    umask(usual);
    let (listener, file) = (listener.with_context(cannot)?, SocketFile(path.clone()));

    // Squid writes the log, so the log's group is most likely one that its helpers are in.
    match &config.socket_group {
        Some(name) => {
            let group =
                Group::from_name(name)?.with_context(|| format!("`socket_group`: there is no group `{name}`"))?;
            chown(path, None, Some(group.gid.as_raw())).with_context(|| {
                format!("cannot give the socket to group `{name}`; run the daemon as a member of it")
            })?;
        }
        None => {
            let log =
                config.log.iter().flat_map(|log| log.ancestors().take(2)).find_map(|place| fs::metadata(place).ok());
            let _ = chown(path, None, log.map(|log| log.gid()));
        }
    }
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    Ok((listener, file))
}

pub async fn serve(listener: UnixListener, shared: Arc<Shared>) {
    let max_clients = shared.config().max_clients;
    let (seats, mut has_warned) = (Arc::new(Semaphore::new(max_clients)), false);
    loop {
        match (listener.accept().await, seats.clone().try_acquire_owned()) {
            (Ok((stream, _)), Ok(seat)) => {
                let shared = shared.clone();
                tokio::spawn(async move { (converse(stream, &shared).await, seat) });
            }
            (Ok(_), Err(_)) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!("more than max_clients ({max_clients}) are connected; the rest store as usual");
            }
            (Ok(_), Err(_)) => {}
            // Out of descriptors, most likely.
            (Err(_), _) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

async fn converse(stream: UnixStream, shared: &Shared) -> io::Result<()> {
    // As a pipe's end it is watched only for input. Otherwise each answer that a helper reads would wake the daemon.
    let mut stream = pipe::Receiver::from_owned_fd_unchecked(stream.into_std()?.into())?;
    let (mut input, mut output) = (Vec::with_capacity(8 << 10), Vec::new());
    while input.len() <= MAX_LINE && stream.read_buf(&mut input).await? > 0 {
        let whole = memchr::memrchr(b'\n', &input).map_or(0, |last| last + 1);
        answer(&input[..whole], shared, &mut output);
        input.drain(..whole);
        send_all(stream.as_fd(), &output).await?;
        output.clear();
    }
    Ok(())
}

/// Watches the socket for room only if it is full.
async fn send_all(socket: BorrowedFd<'_>, answers: &[u8]) -> io::Result<()> {
    let sent = unless_busy(send(socket.as_raw_fd(), answers, MsgFlags::MSG_NOSIGNAL).map_err(Into::into))?;
    match &answers[sent.unwrap_or(0)..] {
        [] => Ok(()),
        rest => UnixStream::from_std(socket.try_clone_to_owned()?.into())?.write_all(rest).await,
    }
}

/// Questions that came together share one turn at the engine.
fn answer(lines: &[u8], shared: &Shared, output: &mut Vec<u8>) {
    let (mut engine, mut start) = (None, 0);
    for end in memchr::memchr_iter(b'\n', lines) {
        match Question::parse(&lines[start..end]) {
            Some(Question::Limit(url, manner)) => {
                engine.get_or_insert_with(|| shared.engine()).answer(&url, manner).write(output);
            }
            Some(Question::LimitOfId(url, id, manner)) => {
                engine.get_or_insert_with(|| shared.engine()).answer_under(&url, Some(&id), manner).write(output);
            }
            Some(Question::Explain(url)) => {
                wire::write_json(output, &Explanation::of(engine.get_or_insert_with(|| shared.engine()), &url));
            }
            Some(Question::Status) => {
                engine = None;
                wire::write_json(output, &shared.status());
            }
            None => Answer::AS_USUAL.write(output),
        }
        start = end + 1;
    }
}
