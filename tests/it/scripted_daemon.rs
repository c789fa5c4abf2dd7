//! Stands in for the daemon where a test must choose the verdict: a URL's last part names its limit.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread;

use inkling::internals::squid::wire::Question;

#[derive(Clone, Default)]
pub struct ScriptedDaemon {
    asked: Arc<Mutex<Vec<String>>>,
    /// While this is locked, the daemon reads and answers nothing.
    pub awake: Arc<Mutex<()>>,
}

impl ScriptedDaemon {
    pub fn listen(socket: &Path) -> Self {
        let (listener, daemon) = (UnixListener::bind(socket).unwrap(), Self::default());
        fs::set_permissions(socket, Permissions::from_mode(0o666)).unwrap();
        let shared = daemon.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let daemon = shared.clone();
                thread::spawn(move || {
                    for line in BufReader::new(&stream).split(b'\n').map_while(Result::ok) {
                        drop(daemon.awake.lock());
                        let Some(Question::Limit(url, _)) = Question::parse(&line) else { return };
                        daemon.asked.lock().unwrap().push(url.to_string());
                        let limit = url.rsplit_once("/limit-").map_or("any", |(_, limit)| limit);
                        let _ = (&stream).write_all(format!("{limit}\n").as_bytes());
                    }
                });
            }
        });
        daemon
    }

    pub fn asked(&self) -> Vec<String> {
        self.asked.lock().unwrap().clone()
    }
}
