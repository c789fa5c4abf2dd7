//! What the machine's own Squid needs beyond its configuration: AppArmor, logrotate and systemd.

use std::fs::{self, DirBuilder, File};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, chown, fchown, lchown};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::edit::{self, Change};
use super::target::Target;
use crate::config::{Config, DEFAULT_PATH};
use crate::squid::Include;
use crate::squid::account::Account;

pub const APPARMOR: &str = "/etc/apparmor.d/local/usr.sbin.squid";
const APPARMOR_PROFILE: &str = "/etc/apparmor.d/usr.sbin.squid";
const LOGROTATE: &str = "/etc/logrotate.d/inkling-setup";
const PACKAGED_LOGROTATE: &str = "/etc/logrotate.d/inkling";
const UNIT_DROP_IN: &str = "/etc/systemd/system/inkling.service.d/setup.conf";
/// The files that may get a block of ours.
pub const SHARED_FILES: [&str; 3] = [APPARMOR, LOGROTATE, UNIT_DROP_IN];

pub fn files(config: &Config, account: &Account, helper: &Path, config_path: &Path) -> Result<Vec<Change>> {
    let (usual, usual_log) = (Config::default(), Include::default().log);
    let log = config.log.first().unwrap_or(&usual_log);
    let adapt = |text: &str| {
        let places =
            [(&*usual_log, &**log), (&usual.socket, &config.socket), ("/usr/lib/squid/inkling".as_ref(), helper)];
        let moved =
            |text: String, (from, to): (&Path, &Path)| text.replace(&*from.to_string_lossy(), &to.to_string_lossy());
        places.into_iter().fold(text.to_owned(), moved)
    };
    let mut blocks = Vec::new();
    if Path::new(APPARMOR_PROFILE).exists() {
        blocks.push((APPARMOR, adapt(include_str!("../../squid/inkling.apparmor"))));
    }
    if Path::new("/etc/logrotate.d").is_dir() && !(Path::new(PACKAGED_LOGROTATE).exists() && *log == usual_log) {
        blocks.push((LOGROTATE, adapt(include_str!("../../squid/inkling.logrotate"))));
    }
    let is_usual = (&*account.name, &*account.group, config_path) == ("proxy", "proxy", Path::new(DEFAULT_PATH))
        && (&config.db, &config.socket) == (&usual.db, &usual.socket);
    if !is_usual && Path::new("/etc/systemd/system").is_dir() {
        let folder = |path: &Path| path.parent().unwrap_or(path).display().to_string();
        let (Account { name, group, .. }, db, socket) = (account, folder(&config.db), folder(&config.socket));
        let config = config_path.display();
        let lines =
            format!("[Service]\nUser={name}\nGroup={group}\nEnvironment=CONFIG={config}\nReadWritePaths={db} {socket}");
        blocks.push((UNIT_DROP_IN, lines));
    }
    let change = |(path, lines): (&str, String)| {
        let change = Change::of(Path::new(path))?;
        let text = edit::with_last_block(&change.theirs(), &lines);
        Ok(change.to(text, lines))
    };
    blocks.into_iter().map(change).collect()
}

/// Creates the daemon's folders and the log, for Squid's user alone whatever Squid's `umask` is.
pub fn prepare_folders(config: &Config, account: &Account) -> Result<()> {
    let (uid, gid) = (Some(account.uid), Some(account.gid));
    for folder in [&config.db, &config.socket].into_iter().filter_map(|path| path.parent()) {
        if !folder.exists() {
            let created = DirBuilder::new().mode(0o750).create(folder).and_then(|()| chown(folder, uid, gid));
            created.with_context(|| format!("cannot create {}", folder.display()))?;
        }
    }
    // An earlier `sudo inkling ingest` leaves a database that only root can write.
    let usual = Config::default().db;
    let own_folder = config.db.parent().filter(|folder| Some(*folder) == usual.parent()).map(Path::to_path_buf);
    let files = ["", "-wal", "-shm", ".lock"].map(|suffix| PathBuf::from(format!("{}{suffix}", config.db.display())));
    for path in own_folder.into_iter().chain(files) {
        if fs::symlink_metadata(&path).is_ok_and(|found| found.uid() == 0) {
            lchown(&path, uid, gid).with_context(|| format!("cannot give {} to {}", path.display(), account.name))?;
        }
    }
    let Some(log) = config.log.first() else { return Ok(()) };
    match File::options().write(true).create_new(true).mode(0o640).open(log) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        Err(error) => tracing::warn!("cannot create {}, so Squid must: {error}", log.display()),
        Ok(file) => fchown(file, uid, gid)?,
    }
    Ok(())
}

pub fn start(target: &Target, account: &Account, changes: &[Change]) -> Vec<String> {
    let changed = |path: &Path| changes.iter().any(|change| Some(&change.path) == fs::canonicalize(path).ok().as_ref());
    let mut steps = Vec::new();
    if changed(Path::new(APPARMOR)) {
        steps.extend(reload_apparmor());
    }
    // A new mode is the daemon's business alone.
    if changes.iter().any(|change| change.path != target.config) {
        steps.push(reload_squid(target));
    }
    steps.push(if target.is_system && has_unit() {
        let started = [&["daemon-reload"][..], &["enable", "inkling"], &["restart", "inkling"]];
        match started.iter().all(|arguments| succeeds("systemctl", arguments)) {
            true => "The daemon is running.".into(),
            false => "The daemon did not start; see `journalctl -u inkling`. Squid works as usual meanwhile.".into(),
        }
    } else {
        let as_user =
            if nix::unistd::geteuid().is_root() { format!("runuser -u {} -- ", account.name) } else { String::new() };
        format!("Start or restart the daemon: {as_user}inkling run --config {}", target.config.display())
    });
    steps
}

pub fn stop(target: &Target) -> Vec<String> {
    let mut steps = vec![reload_squid(target)];
    let stopped = target.is_system && has_unit() && succeeds("systemctl", &["disable", "--now", "inkling"]);
    steps.push(if stopped { "The daemon has stopped." } else { "Stop the daemon, if it runs." }.into());
    steps.push("The database and Inkling's log are kept.".into());
    steps
}

fn reload_squid(target: &Target) -> String {
    let arguments: Vec<&str> =
        target.service_name.iter().flat_map(|name| ["-n", name]).chain(["-k", "reconfigure"]).collect();
    match target.squid.as_ref().filter(|_| target.is_system) {
        Some(squid) if succeeds(&squid.path, &arguments) => "Squid is reloading its configuration.".into(),
        Some(_) => "Squid is not running, and will read the change when it starts.".into(),
        None => format!("Reload Squid now: squid {} -f {}", arguments.join(" "), target.squid_conf.display()),
    }
}

/// Debian ships Squid's profile switched off, and it must stay so.
fn reload_apparmor() -> Option<String> {
    let loaded = fs::read_to_string("/sys/kernel/security/apparmor/profiles").ok()?;
    let failed = loaded.contains("/usr/sbin/squid ") && !succeeds("apparmor_parser", &["--replace", APPARMOR_PROFILE]);
    failed.then(|| format!("Reload AppArmor's profile: apparmor_parser --replace {APPARMOR_PROFILE}"))
}

fn has_unit() -> bool {
    Path::new("/run/systemd/system").exists() && succeeds("systemctl", &["cat", "inkling"])
}

fn succeeds(program: impl AsRef<Path>, arguments: &[&str]) -> bool {
    let mut command = Command::new(program.as_ref());
    command.args(arguments).stdout(Stdio::null()).stderr(Stdio::null()).status().is_ok_and(|status| status.success())
}
