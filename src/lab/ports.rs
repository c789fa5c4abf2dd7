//! Ports that stay free until a Squid takes them, and while it restarts.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::{Context, Result};

/// Below those that Linux hands out by itself, which could go to any socket meanwhile, even to one of Squid's helpers.
const PORTS: Range<u16> = 10_000..32_768;

pub fn free_port() -> Result<SocketAddr> {
    static NEXT: LazyLock<AtomicUsize> = LazyLock::new(|| fastrand::usize(..PORTS.len()).into());
    PORTS
        .filter_map(|_| PORTS.clone().nth(NEXT.fetch_add(1, Relaxed) % PORTS.len()))
        .find_map(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok()?.local_addr().ok())
        .context("no port is free on 127.0.0.1")
}
