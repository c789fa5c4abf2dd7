//! A web server that answers each request as the request itself prescribes, and counts what it sends.

use std::collections::HashMap;
use std::io::{self, BufReader, BufWriter, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockWriteGuard};
use std::thread;

use chrono::TimeDelta;

use super::clock::Clock;
use super::reply::{Asked, Reply};
use crate::squid::http::read_head;

pub struct Origin {
    pub address: SocketAddr,
    state: Arc<State>,
}

/// A file with real content, for clients that cannot prescribe their replies.
struct Published {
    reply: Reply,
    content: Arc<[u8]>,
    fetches: u64,
}

#[derive(Default)]
struct State {
    clock: Arc<Clock>,
    bodies: AtomicU64,
    bytes: AtomicU64,
    revalidations: AtomicU64,
    files: Mutex<HashMap<String, Published>>,
    /// Replies wait while this is locked.
    gate: RwLock<()>,
    closed: AtomicBool,
}

impl Origin {
    pub(super) fn start(clock: Arc<Clock>) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let origin = Self { address: listener.local_addr()?, state: Arc::new(State { clock, ..State::default() }) };
        let state = origin.state.clone();
        thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !state.closed.load(SeqCst)).flatten() {
                let state = state.clone();
                thread::spawn(move || state.serve(&stream));
            }
        });
        Ok(origin)
    }

    /// How many requests it has answered, or is about to, with a body.
    pub fn requests(&self) -> u64 {
        self.state.bodies.load(SeqCst)
    }

    /// The bytes of those bodies.
    pub fn bytes(&self) -> u64 {
        self.state.bytes.load(SeqCst)
    }

    /// How many it has answered with 304.
    pub fn revalidations(&self) -> u64 {
        self.state.revalidations.load(SeqCst)
    }

    /// Serves `content` for a whole URL, with the headers of `reply`.
    pub fn publish(&self, url: &str, reply: Reply, content: &[u8]) {
        let file =
            Published { reply: Reply { size: content.len() as u64, ..reply }, content: content.into(), fetches: 0 };
        self.state.files.lock().unwrap_or_else(PoisonError::into_inner).insert(url.into(), file);
    }

    /// How often a published file's body was sent.
    pub fn fetches(&self, url: &str) -> u64 {
        self.state.files.lock().unwrap_or_else(PoisonError::into_inner).get(url).map_or(0, |file| file.fetches)
    }

    /// Holds back all replies until the result is dropped.
    pub fn hold(&self) -> RwLockWriteGuard<'_, ()> {
        self.state.gate.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.state.closed.store(true, SeqCst);
        // Wakes the listening thread, so that it notices.
        let _ = TcpStream::connect(self.address);
    }
}

impl State {
    /// Ends with an error when Squid hangs up.
    fn serve(&self, stream: &TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let (mut input, mut out) = (BufReader::new(stream), BufWriter::with_capacity(128 << 10, stream));
        loop {
            let head = read_head(&mut input)?;
            let head = String::from_utf8_lossy(&head);
            let asked = Asked(&head);
            let (reply, content) = self.reply_to(&asked);
            match reply.part(&asked) {
                None => self.revalidations.fetch_add(1, SeqCst),
                Some(part) => {
                    self.bytes.fetch_add(part.end - part.start, SeqCst);
                    self.bodies.fetch_add(1, SeqCst)
                }
            };
            drop(self.gate.read());
            if reply.fetch_ms > 0 {
                self.clock.skip(TimeDelta::milliseconds(reply.fetch_ms.into())).map_err(io::Error::other)?;
            }
            reply.write(&mut out, &asked, self.clock.now(), content.as_deref())?;
            out.flush()?;
        }
    }

    fn reply_to(&self, asked: &Asked<'_>) -> (Reply, Option<Arc<[u8]>>) {
        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(file) = files.get_mut(asked.url()) else { return (Reply::prescribed_by(asked), None) };
        file.fetches += u64::from(file.reply.part(asked).is_some());
        (file.reply.clone(), Some(file.content.clone()))
    }
}
