//! A web server that answers each request as the request itself prescribes.

use std::io::{self, BufReader, BufWriter, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::clock::Clock;
use crate::squid::http::read_head;

const REPLY_HEADER: &str = "X-Lab-Reply";
static BODY: [u8; 64 << 10] = [b'x'; 64 << 10];

/// What the origin is to answer, should the request reach it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reply {
    pub size: u64,
    pub content_type: String,
    /// Once this has passed, Squid revalidates and gets a 304.
    pub fresh_seconds: u64,
    /// Sends `Vary: Accept-Encoding`.
    pub vary: bool,
    pub no_store: bool,
    /// Sends no `Content-Length`.
    pub chunked: bool,
    /// How far the origin pushes Squid's clock before it answers.
    pub fetch_ms: u32,
}

impl Reply {
    /// A cacheable reply that stays fresh for a year.
    pub fn sized(size: u64) -> Self {
        let (content_type, fresh_seconds) = ("application/octet-stream".into(), 365 * 86_400);
        Self { size, content_type, fresh_seconds, vary: false, no_store: false, chunked: false, fetch_ms: 0 }
    }

    /// The request header that asks for this reply. Without it, the reply is `sized(1000)`.
    pub fn header(&self) -> String {
        format!("{REPLY_HEADER}: {}", serde_json::to_string(self).unwrap_or_default())
    }

    fn write(&self, out: &mut impl Write, clock: &Clock, revalidated: bool) -> io::Result<()> {
        let status = if revalidated { "304 Not Modified" } else { "200 OK" };
        let date = clock.now().format("%a, %d %b %Y %H:%M:%S GMT");
        let storing = if self.no_store { "no-store".into() } else { format!("max-age={}", self.fresh_seconds) };
        write!(out, "HTTP/1.1 {status}\r\nDate: {date}\r\nCache-Control: {storing}\r\n")?;
        write!(out, "Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT\r\n")?;
        if self.vary {
            write!(out, "Vary: Accept-Encoding\r\n")?;
        }
        if revalidated {
            return write!(out, "\r\n");
        }
        if !self.content_type.is_empty() {
            write!(out, "Content-Type: {}\r\n", self.content_type)?;
        }
        match self.chunked {
            true => write!(out, "Transfer-Encoding: chunked\r\n\r\n{:x}\r\n", self.size)?,
            false => write!(out, "Content-Length: {}\r\n\r\n", self.size)?,
        }
        for sent in (0..self.size).step_by(BODY.len()) {
            out.write_all(&BODY[..(self.size - sent).min(BODY.len() as u64) as usize])?;
        }
        match (self.chunked, self.size) {
            (false, _) => Ok(()),
            (true, 0) => write!(out, "\r\n"),
            (true, _) => write!(out, "\r\n0\r\n\r\n"),
        }
    }
}

pub struct Origin {
    pub address: SocketAddr,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    clock: Arc<Clock>,
    bodies: AtomicU64,
    revalidations: AtomicU64,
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

    /// How many requests it has answered in full.
    pub fn requests(&self) -> u64 {
        self.state.bodies.load(SeqCst)
    }

    /// How many it has answered with 304.
    pub fn revalidations(&self) -> u64 {
        self.state.revalidations.load(SeqCst)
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
        let (mut input, mut out) = (BufReader::new(stream), BufWriter::with_capacity(2 * BODY.len(), stream));
        loop {
            let head = read_head(&mut input)?;
            let head = String::from_utf8_lossy(&head);
            let header = |name: &str| head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
            let reply = header(REPLY_HEADER).and_then(|json| serde_json::from_str(json).ok());
            let reply = reply.unwrap_or_else(|| Reply::sized(1000));
            let revalidated = header("If-Modified-Since").is_some();
            if revalidated { &self.revalidations } else { &self.bodies }.fetch_add(1, SeqCst);
            if reply.fetch_ms > 0 {
                self.clock.skip(TimeDelta::milliseconds(reply.fetch_ms.into())).map_err(io::Error::other)?;
            }
            reply.write(&mut out, &self.clock, revalidated)?;
            out.flush()?;
        }
    }
}
