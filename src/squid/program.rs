//! The installed `squid` program.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

#[derive(Clone, Debug)]
pub struct Program {
    pub path: PathBuf,
}

impl Program {
    /// Looks on `PATH`, and then in the folders that only root has on it.
    pub fn find() -> Result<Self> {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders =
            env::split_paths(&path).chain(["/usr/sbin", "/usr/local/sbin", "/usr/local/squid/sbin"].map(Into::into));
        let path = folders.map(|folder| folder.join("squid")).find(|path| path.is_file());
        Ok(Self { path: path.context("Squid is not installed; on Debian and Ubuntu, run `apt-get install squid`")? })
    }

    /// The value of an option that Squid was built with, such as `--with-logdir`.
    pub fn built_with(&self, option: &str) -> Option<String> {
        let output = Command::new(&self.path).arg("-v").output().ok()?;
        let text = String::from_utf8_lossy(&output.stdout);
        text.rsplit(['\'', ' ', '\n']).find_map(|word| Some(word.strip_prefix(option)?.strip_prefix('=')?.to_owned()))
    }

    /// The machine's own `squid.conf`, also where Squid is not installed.
    pub fn usual_conf(squid: Option<&Self>) -> PathBuf {
        let folder = squid.and_then(|squid| squid.built_with("--sysconfdir"));
        Path::new(folder.as_deref().unwrap_or("/etc/squid")).join("squid.conf")
    }

    /// Has Squid check a configuration. The error holds its complaints.
    pub fn check(&self, conf: &Path, service_name: Option<&str>) -> Result<()> {
        let mut command = Command::new(&self.path);
        command.args(service_name.into_iter().flat_map(|name| ["-n", name]));
        let output = command.args(["-k", "parse", "-f"]).arg(conf).output().context("cannot run Squid")?;
        let said = String::from_utf8_lossy(&output.stderr);
        let is_complaint = |line: &&str| ["FATAL", "ERROR", "unrecognized"].iter().any(|word| line.contains(word));
        let complaints: Vec<_> = said.lines().filter(is_complaint).collect();
        ensure!(output.status.success(), "`squid -k parse` rejects {}:\n{}", conf.display(), complaints.join("\n"));
        Ok(())
    }
}
