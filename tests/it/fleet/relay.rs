//! Stands between a daemon and ClickHouse, so that a test can catch an insert on its way.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread;

type Trap = Mutex<Option<Sender<Vec<u8>>>>;

pub struct Relay {
    pub url: String,
    trap: Arc<Trap>,
}

impl Relay {
    pub fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { url: format!("http://{}/inkling", listener.local_addr().unwrap()), trap: Arc::default() };
        let trap = relay.trap.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let trap = trap.clone();
                thread::spawn(move || pass_on(&client, server, &trap));
            }
        });
        relay
    }

    /// The next insert of requests goes to the receiver, and is never answered.
    pub fn catch_insert(&self) -> Receiver<Vec<u8>> {
        let (caught, receiver) = channel();
        *self.trap.lock().unwrap() = Some(caught);
        receiver
    }
}

/// Lets a caught request arrive after all, and returns the first line of the reply.
pub fn deliver(request: &[u8], server: SocketAddr) -> String {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.write_all(request).unwrap();
    BufReader::new(stream).lines().next().unwrap().unwrap()
}

fn pass_on(client: &TcpStream, server: SocketAddr, trap: &Trap) -> io::Result<()> {
    let (mut upstream, mut requests) = (TcpStream::connect(server)?, BufReader::new(client));
    let (mut replies, mut back) = (upstream.try_clone()?, client.try_clone()?);
    let is_caught = Arc::new(Mutex::new(false));
    let stays_open = is_caught.clone();
    thread::spawn(move || {
        let _ = io::copy(&mut replies, &mut back);
        (!*stays_open.lock().unwrap()).then(|| back.shutdown(Shutdown::Both))
    });
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if requests.read_line(&mut head)? == 0 {
                return upstream.shutdown(Shutdown::Both);
            }
        }
        let length = head.lines().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
        let mut request = head.clone().into_bytes();
        requests.by_ref().take(length.unwrap_or(0)).read_to_end(&mut request)?;
        match trap.lock().unwrap().take_if(|_| head.contains("INSERT") && head.contains(".requests")) {
            Some(caught) => *is_caught.lock().unwrap() = caught.send(request).is_ok(),
            None => upstream.write_all(&request)?,
        }
    }
}
