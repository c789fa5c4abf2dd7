//! A folder that Squid's user can work in.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::unistd::{Uid, User};

use super::process::Janitor;

/// Where an SMP Squid puts its sockets, whatever its configuration says.
pub const SQUID_RUN_FOLDER: &str = "/run/squid";

/// The second try is for what a dying Squid wrote during the first.
const CLEAN_UP: &str =
    r#"remove() { rm -rf "$1" /dev/shm/"$2"-* "$3/$2"-*; }; remove "$@" || { sleep 1; remove "$@"; }"#;

pub struct Scratch {
    pub path: PathBuf,
    /// Names this Squid's shared memory and sockets, so that several can run at once.
    pub service: String,
    /// Whom root runs Squid as. Others run it as themselves.
    pub user: Option<User>,
    _janitor: Janitor,
}

impl Scratch {
    pub fn new() -> Result<Self> {
        let known = |name| User::from_name(name).ok().flatten();
        let user = match Uid::effective().is_root() {
            true => Some(["proxy", "squid", "nobody"].into_iter().find_map(known).context("no user to run Squid as")?),
            false => None,
        };
        let service = format!("inkling{:012x}", fastrand::u64(..) >> 16);
        let path = parent_folder().join(&service);
        fs::create_dir(&path).with_context(|| format!("cannot create {}", path.display()))?;
        let _janitor = Janitor::new(CLEAN_UP, &[path.as_ref(), service.as_ref(), SQUID_RUN_FOLDER.as_ref()])?;
        fs::set_permissions(&path, Permissions::from_mode(0o750))?;
        let scratch = Self { path, service, user, _janitor };
        scratch.hand_over(&scratch.path)?;
        Ok(scratch)
    }

    /// Gives a file or folder to Squid's user.
    pub fn hand_over(&self, path: &Path) -> Result<()> {
        let Some(user) = &self.user else { return Ok(()) };
        Ok(chown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?)
    }

    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.path.join(name);
        fs::write(&path, text)?;
        self.hand_over(&path)?;
        Ok(path)
    }

    /// Puts a program where Squid's user can run it, as it may not under someone's home.
    pub fn adopt(&self, program: &Path) -> Result<PathBuf> {
        let path = self.path.join("inkling");
        if !is_open_to_all(program) || fs::hard_link(fs::canonicalize(program)?, &path).is_err() {
            // Were it written from here, another thread's fork could hold it open and make it "busy".
            let copied = Command::new("install").args(["-m", "755"]).arg(program).arg(&path).status()?;
            ensure!(copied.success(), "cannot copy {} to {}", program.display(), path.display());
        }
        Ok(path)
    }
}

fn is_open_to_all(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| found.permissions().mode() & 1 != 0)
}

/// `TMPDIR`, if Squid's user can reach it, `squid.conf` can spell it and a socket's name can hold it.
fn parent_folder() -> PathBuf {
    let folder = std::env::temp_dir();
    let is_plain =
        |name: &str| name.len() < 60 && name.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    let suits = folder.to_str().is_some_and(is_plain) && folder.ancestors().all(is_open_to_all);
    if suits { folder } else { "/tmp".into() }
}
