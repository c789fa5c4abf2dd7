//! A real Squid, running from a scratch folder.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, bail, ensure};
use chrono::TimeDelta;
use nix::unistd::{AccessFlags, access};

use super::clock::Clock;
use super::process::{Janitor, Process, TIMEOUT, wait_for};
use super::scratch::{SQUID_RUN_FOLDER, Scratch};
use crate::squid::http::{Connection, Response};
use crate::squid::{Program, SquidConf, StoreType};

/// Gives a user who is not root a private `/run/squid`, and then runs the arguments.
const WITH_OWN_RUN_FOLDER: [&str; 7] = [
    "--map-current-user",
    "--keep-caps",
    "--mount",
    "sh",
    "-c",
    r#"mount -t tmpfs lab /run && mkdir /run/squid && exec "$@""#,
    "sh",
];

pub struct Squid {
    pub process: Process,
    _faketime_leftovers: Janitor,
}

/// Whether this user can run a Squid with several workers here.
pub fn supports_workers() -> bool {
    let unshare = || Command::new("unshare").args(WITH_OWN_RUN_FOLDER).arg("true").stderr(Stdio::null()).status();
    has_run_folder() || unshare().is_ok_and(|status| status.success())
}

fn has_run_folder() -> bool {
    nix::unistd::Uid::effective().is_root() || access(SQUID_RUN_FOLDER, AccessFlags::W_OK).is_ok()
}

impl Squid {
    /// Returns once Squid takes requests and has read its stores.
    pub fn start(scratch: &Scratch, clock: &Clock, conf_path: &Path) -> Result<Self> {
        let conf = SquidConf::read(conf_path)?;
        let storage = conf.storage();
        let on_disk = storage.stores.iter().any(|store| store.kind != StoreType::Memory);
        let (log, output) = (scratch.path.join("cache.log"), scratch.path.join("squid.out"));
        let said = |path: &Path| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
        let command = || command(scratch, conf_path, storage.workers, &output);

        if on_disk && !storage.stores.iter().all(|store| Path::new(&store.path).exists()) {
            let mut creating = Process::start(command()?.arg("-z"))?;
            wait_for("Squid has created its store", || Ok(creating.has_ended()))?;
        }
        scratch.write("cache.log", "")?;
        // A killed Squid leaves this behind, and its number may have gone to another process.
        let _ = fs::remove_file(scratch.path.join("squid.pid"));
        let mut command = command()?;
        clock.govern(&mut command);
        let mut process = Process::start(&mut command)?;
        let leftovers = r#"rm -f "/dev/shm/faketime_shm_$1" "/dev/shm/sem.faketime_sem_$1""#;
        let _faketime_leftovers = Janitor::new(leftovers, &[process.id().to_string().as_ref()])?;

        let workers = storage.workers as usize;
        let is_rock = storage.stores.iter().any(|store| store.kind == StoreType::Rock);
        wait_for("Squid is ready", || {
            let log = said(&log);
            if process.has_ended() || log.contains("FATAL") {
                let all = log + &said(&output);
                let complaints: Vec<_> =
                    all.lines().filter(|line| line.contains("FATAL") || line.contains("ERROR")).collect();
                bail!(
                    "Squid did not start:\n{}",
                    if complaints.is_empty() { all.clone() } else { complaints.join("\n") }
                );
            }
            let listening = log.matches("HTTP Socket connections at").count() >= workers * conf.ports().len();
            // Of a rock store, Squid 7 has only the disk process say so.
            let validators = if is_rock && log.contains("Starting Squid Cache version 7") { 1 } else { workers };
            let loaded = !on_disk || log.matches("Completed Validation").count() >= validators;
            // Squid checks its stores in steps a second apart, but several processes would time each other out.
            clock.skip(TimeDelta::seconds((workers == 1 && !loaded).into()))?;
            Ok(listening && loaded && conf.ports().last().is_some_and(|port| answers(port).is_ok()))
        })?;
        Ok(Self { process, _faketime_leftovers })
    }
}

/// Squid announces a port just before it listens. A connection without a request would be logged.
fn answers(port: &str) -> Result<Response> {
    let mut connection = Connection::open(port.parse()?, TIMEOUT)?;
    connection.send(b"GET /squid-internal-mgr/menu HTTP/1.0\r\n\r\n")?;
    Ok(connection.receive(&mut io::sink())?)
}

fn command(scratch: &Scratch, conf: &Path, workers: u32, output: &Path) -> Result<Command> {
    let squid = Program::find()?.path;
    let mut command = Command::new(&squid);
    if workers > 1 && !has_run_folder() {
        ensure!(supports_workers(), "several workers need root, or write access to {SQUID_RUN_FOLDER}");
        command = Command::new("unshare");
        command.args(WITH_OWN_RUN_FOLDER).arg(squid);
    } else if workers > 1 && fs::create_dir(SQUID_RUN_FOLDER).is_ok() {
        scratch.hand_over(Path::new(SQUID_RUN_FOLDER))?;
    }
    command.args([if workers > 1 { "--foreground" } else { "-N" }, "-n", &scratch.service, "-f"]).arg(conf);
    if let Some(user) = &scratch.user {
        command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
    }
    let output = File::create(output)?;
    command.current_dir(&scratch.path).env_remove("NOTIFY_SOCKET").stdout(output.try_clone()?).stderr(output);
    Ok(command)
}
