//! Just enough of an HTTP client to talk to Squid.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

const MAX_HEAD: u64 = 64 << 10;

pub struct Connection(BufReader<TcpStream>);

#[derive(Clone, Debug)]
pub struct Response {
    pub status: u16,
    headers: Vec<(String, String)>,
    pub body_bytes: u64,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).next()
    }

    pub fn headers<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.headers.iter().filter(|header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1.as_str())
    }

    pub fn content_length(&self) -> Option<u64> {
        self.header("Content-Length")?.parse().ok()
    }
}

impl Connection {
    pub fn open(address: SocketAddr, timeout: Duration) -> io::Result<Self> {
        let stream = TcpStream::connect_timeout(&address, timeout)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(timeout))?;
        stream.set_write_timeout(Some(timeout))?;
        Ok(Self(BufReader::with_capacity(64 << 10, stream)))
    }

    pub fn send(&mut self, requests: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(requests)
    }

    /// Whether a response has begun to arrive.
    pub fn has_input(&self) -> io::Result<bool> {
        let mut socket = [PollFd::new(self.0.get_ref().as_fd(), PollFlags::POLLIN)];
        Ok(!self.0.buffer().is_empty() || poll(&mut socket, PollTimeout::ZERO)? > 0)
    }

    /// Reads the next response, and copies its body to `body`.
    pub fn receive(&mut self, body: &mut impl Write) -> io::Result<Response> {
        let head = self.receive_head()?;
        Ok(Response { body_bytes: self.receive_body(&head, body)?, ..head })
    }

    pub(super) fn receive_head(&mut self) -> io::Result<Response> {
        let head = read_head(&mut self.0)?;
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut parsed = httparse::Response::new(&mut headers);
        parsed.parse(&head).map_err(|_| io::Error::new(ErrorKind::InvalidData, "the reply is not HTTP"))?;
        let text = |header: &httparse::Header| (header.name.into(), String::from_utf8_lossy(header.value).into());
        let headers = parsed.headers.iter().map(text).collect();
        Ok(Response { status: parsed.code.unwrap_or(0), headers, body_bytes: 0 })
    }

    pub(super) fn receive_body(&mut self, head: &Response, body: &mut impl Write) -> io::Result<u64> {
        match head.content_length() {
            _ if matches!(head.status, 204 | 304) => Ok(0),
            Some(length) => self.copy(length, body),
            None if head.header("Transfer-Encoding").is_some() => self.copy_chunks(body),
            None => io::copy(&mut self.0, body),
        }
    }

    fn copy(&mut self, length: u64, body: &mut impl Write) -> io::Result<u64> {
        let mut left = length;
        while left > 0 {
            let bytes = self.0.fill_buf()?;
            let piece = (bytes.len() as u64).min(left) as usize;
            if piece == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            body.write_all(&bytes[..piece])?;
            self.0.consume(piece);
            left -= piece as u64;
        }
        Ok(length)
    }

    fn copy_chunks(&mut self, body: &mut impl Write) -> io::Result<u64> {
        let mut total = 0;
        loop {
            let mut line = Vec::new();
            self.0.by_ref().take(MAX_HEAD).read_until(b'\n', &mut line)?;
            let Ok(httparse::Status::Complete((_, length))) = httparse::parse_chunk_size(&line) else {
                return Err(ErrorKind::UnexpectedEof.into());
            };
            total += self.copy(length, body)?;
            self.copy(2, &mut io::sink())?;
            if length == 0 {
                return Ok(total);
            }
        }
    }
}

/// Reads up to and including the empty line that ends a message's headers.
pub fn read_head(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let (mut head, mut input) = (Vec::with_capacity(512), input.take(MAX_HEAD));
    while !head.ends_with(b"\r\n\r\n") {
        if input.read_until(b'\n', &mut head)? == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(head)
}
