//! The daemon: wires the engine to a live log, a socket and a real Squid.
//!
//! tokio serves the socket, the metrics and the signals. Whatever can block has a thread of its
//! own, and holds the engine's lock only for microseconds, so no answer waits for SQLite, for
//! training or for Squid.

mod aliases;
mod background;
mod explanation;
mod fleet;
mod following;
mod gain;
mod loading;
mod metrics;
mod modelling;
mod monitor;
mod pages;
mod purging;
mod recording;
mod scoring;
mod shared;
mod socket;
mod status;

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
pub use explanation::{Admission, Explanation, explain_offline};
pub use status::Status;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use self::shared::Shared;
use crate::config::Config;
use crate::store::{DaemonLock, Fault, Store};

/// How long a daemon that was told to stop waits for its threads. Nothing is lost if they overrun.
const STOP_TIMEOUT: Duration = Duration::from_secs(8);

/// Runs until SIGTERM or SIGINT. `configure` gives the configuration, and is asked again on SIGHUP.
pub fn run(configure: impl Fn() -> Result<Config> + Send + Sync + 'static) -> Result<()> {
    let config = configure()?;
    ensure!(!config.log.is_empty(), "no log to follow; give --log FILE, or set `log` in the configuration");
    let _lock = DaemonLock::acquire(&config.db)?;
    // Any other trouble with the database may pass, and the recorder reports it.
    if let Err(error) = Store::open_waiting(&config.db, Duration::from_millis(100))
        && Fault::is_refusal(&error)
    {
        return Err(error);
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(config, configure));
    runtime.shutdown_background();
    outcome
}

async fn serve(config: Config, configure: impl Fn() -> Result<Config> + Send + Sync + 'static) -> Result<()> {
    let [terminate, interrupt, hangup] =
        [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()].map(signal);
    let (mut terminate, mut interrupt, mut hangup) = (terminate?, interrupt?, hangup?);
    // Past a limit on file size, a write must fail as on a full disk and not end the process.
    let _file_size = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;

    let options = config.log_options()?;
    let shared = Arc::new(Shared::new(config.clone())?);
    let (listener, _socket_file) = socket::bind(&config)?;
    if let Some(address) = config.metrics {
        tokio::spawn(metrics::serve(metrics::bind(address).await?, shared.clone()));
    }
    tokio::spawn(socket::serve(listener, shared.clone()));

    let mut workers = JoinSet::new();
    let mut start = |work: Box<dyn FnOnce(&Shared) + Send>| {
        let shared = shared.clone();
        workers.spawn_blocking(move || work(&shared));
    };
    let recorded = options.clone();
    start(Box::new(move |shared| {
        // Lines recorded before the engine had loaded would pass by its shadows and its learner.
        while shared.engine().loading && shared.is_running() {
            shared.for_recording.wait(Duration::from_secs(1));
        }
        let config = shared.config();
        background::give_way();
        recording::record(&config, &recorded, &shared.stop, &shared.recording);
    }));
    start(Box::new(move |shared| following::follow(shared, &options)));
    start(Box::new(modelling::keep_model));
    start(Box::new(pages::read_pages));
    start(Box::new(purging::purge));
    start(Box::new(aliases::keep_rules));
    start(Box::new(aliases::read_copies));
    start(Box::new(scoring::keep_scores));
    start(Box::new(gain::keep_saved));
    if config.fleet.is_some() {
        start(Box::new(fleet::keep_sent));
    }
    start(Box::new(move |shared| shared.serve_reloads(configure)));
    tracing::info!("listening on {}", config.socket.display());
    notify_systemd("READY=1");

    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => shared.request_reload(),
            // Stale verdicts would be worse than none: the helper admits all, and systemd starts us anew.
            _ = workers.join_next() => bail!("a part of the daemon has failed, so all of it stops"),
        }
    }
    notify_systemd("STOPPING=1");
    shared.stop.store(true, Ordering::Relaxed);
    shared.wake_all();
    let _ = tokio::time::timeout(STOP_TIMEOUT, workers.join_all()).await;
    Ok(())
}

/// The `sd-notify` crate cannot reach an abstract socket, which systemd may name.
fn notify_systemd(state: &str) {
    let Some(path) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let address = match path.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&path),
    };
    if let Err(error) = address.and_then(|address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address)) {
        tracing::warn!("cannot tell systemd {state}: {error}");
    }
}
