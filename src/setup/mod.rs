//! Puts Inkling into an administrator's Squid, and takes it out again.
//!
//! Two marked blocks go into `squid.conf`: the include above every rule, and the control port below
//! every port. Rules that come first and only deny leave the meaning of all later rules alone.

mod edit;
mod settings;
mod system;
mod target;

use std::env;
use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
pub use edit::Change;
use nix::unistd::Uid;
use serde::Serialize;
pub use target::Target;

use crate::config::{Config, Mode};
use crate::squid::account::{Account, RUN, WRITE};
use crate::squid::conf::Directive;
use crate::squid::include::Defaults;
use crate::squid::{Control, Include, Program, SquidConf, Storage};
use crate::text::decode_file;

const INCLUDE: &str = "inkling.conf";
const SECRET: &str = "inkling.secret";

/// What the administrator asked for. The rest comes from `inkling.toml`, or is worked out.
#[derive(Default)]
pub struct Wishes {
    pub mode: Option<Mode>,
    pub control_port: Option<SocketAddr>,
    pub full_urls: bool,
    pub aliases: Option<bool>,
}

#[derive(Serialize)]
pub struct Findings {
    pub access_logs: Vec<PathBuf>,
    pub storage: Storage,
    pub capacity_bytes: u64,
    pub user: String,
    pub mode: Mode,
    pub warnings: Vec<String>,
}

pub struct Installation {
    pub findings: Findings,
    pub changes: Vec<Change>,
    config: Config,
    account: Account,
    helper: PathBuf,
}

impl Installation {
    /// Writes nothing.
    pub fn plan(target: &Target, wishes: &Wishes) -> Result<Self> {
        let conf = target.their_conf()?;
        if let Some(line) = conf.inkling_helper() {
            bail!("{} has Inkling's lines already, put there by hand; take them out first", line.place());
        }
        let account = Account::of_squid(&conf, &target.squid_conf)?;
        let (config, config_change) = settings::plan(target, &conf, &account, wishes)?;
        let (Some(log), Some(secret_file), Some(port)) = (config.log.first(), &config.secret_file, config.control_port)
        else {
            bail!("{} must name a `log`", target.config.display());
        };
        ensure!(
            conf.access_logs().iter().all(|theirs| theirs.path != *log),
            "Inkling needs a log of its own, but {} names one of yours; take `log` out of it",
            target.config.display()
        );
        if let Some(program) = conf.store_id_program().filter(|_| config.aliases) {
            bail!(
                "Squid runs only one Store-ID helper, and yours is {program}. Take `store_id_program` out of squid.conf \
                 to let Inkling learn aliases, or keep it and give --no-aliases: Inkling then steers by its IDs"
            );
        }
        let (helper, helper_copy) = helper(target, &account)?;
        let include_path = target.beside_conf(INCLUDE);
        for path in [&helper, &include_path, log, secret_file, &config.socket] {
            let is_plain = |text: &str| !text.contains(|c: char| c.is_whitespace() || "\"'\\#*?[$".contains(c));
            ensure!(
                path.to_str().is_some_and(is_plain),
                "squid.conf cannot spell the path {path:?}; use a plainer one"
            );
        }
        let (socket, deadline) = (config.socket.display(), config.helper_deadline_ms);
        let include = Include {
            helper: format!("{} helper --socket {socket} --deadline-ms {deadline}", helper.display()),
            log: log.clone(),
            full_urls: config.full_urls,
            // Squid's own log cuts queries.
            fetches_only: conf.hit_log().is_some() && !config.full_urls && config.logformat.is_none(),
            aliases: config.aliases,
            secret_file: secret_file.clone(),
            defaults: Defaults::of(&conf, target.built_in_log()),
            ..Include::default()
        }
        .to_string();
        let include_change = Change::of(&include_path)?;

        ensure!(
            include_change.before.is_none() || is_our_include(&include_change),
            "{} is in the way",
            include_path.display()
        );

        let mut changes = Vec::from_iter(helper_copy);
        if !secret_file.exists() {
            let secret = Change::of(secret_file)?.to(Control::new_secret()?, "(a new random secret)");
            changes.push(Change { mode: 0o640, owner: (None, Some(account.gid)), ..secret });
        }
        changes.extend([include_change.to(include.clone(), include), config_change]);
        if target.is_system {
            changes.extend(system::files(&config, &account, &helper, &target.config)?);
        }
        changes.push(squid_conf(target, port)?);
        changes.retain(Change::is_needed);

        let storage = conf.storage();
        let findings = Findings {
            access_logs: conf.access_logs().into_iter().map(|log| log.path).collect(),
            capacity_bytes: storage.capacity_bytes(),
            storage,
            user: account.name.clone(),
            mode: config.mode,
            warnings: generator_warning(target, &include_path, port)?
                .into_iter()
                .chain(warnings(&conf, &account, log))
                .collect(),
        };
        Ok(Self { findings, changes, config, account, helper })
    }

    /// Returns what was done beyond the files, and what is left for the administrator.
    pub fn apply(&self, target: &Target) -> Result<Vec<String>> {
        let squid = target.squid.clone().map_or_else(Program::find, Ok)?;
        edit::apply(&self.changes, || {
            target.check(&squid)?;
            let is_helper = |line: &&Directive| line.value.starts_with("inkling ");
            let helpers = target.conf()?.all("external_acl_type").filter(is_helper).count();
            ensure!(helpers == 1, "one of your `include` patterns matches {INCLUDE} too; narrow it");
            self.try_helper()?;
            system::prepare_folders(&self.config, &self.account)
        })?;
        Ok(system::start(target, &self.account, &self.changes))
    }

    /// Squid dies of a helper that it cannot run.
    fn try_helper(&self) -> Result<()> {
        let mut command = Command::new(&self.helper);
        command.arg("helper").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        if Uid::effective().is_root() {
            command.uid(self.account.uid).gid(self.account.gid);
        }
        let failure = || format!("Squid's user {} cannot run {}", self.account.name, self.helper.display());
        let mut helper = command.spawn().with_context(failure)?;
        helper.stdin.take().map(|mut input| input.write_all(b"1\n")).transpose().with_context(failure)?;
        ensure!(helper.wait_with_output()?.stdout == b"1 OK\n", failure());
        Ok(())
    }
}

fn is_our_include(file: &Change) -> bool {
    file.before.as_ref().is_some_and(|text| text.starts_with(b"# Inkling"))
}

/// The helper's path, and the copy to be made there. One in a home or build folder could vanish under Squid.
fn helper(target: &Target, account: &Account) -> Result<(PathBuf, Option<Change>)> {
    let binary = env::current_exe()?;
    if binary.starts_with("/usr") && account.obstacle(&binary, RUN).is_none() {
        return Ok((binary, None));
    }
    let copy =
        Change::of(&target.helper_copy())?.to(std::fs::read(&binary)?, format!("(a copy of {})", binary.display()));
    Ok((target.helper_copy(), Some(Change { mode: 0o755, ..copy })))
}

fn squid_conf(target: &Target, control_port: SocketAddr) -> Result<Change> {
    let change = Change::of(&target.squid_conf)?;
    let (include, port) =
        (format!("include {}", target.beside_conf(INCLUDE).display()), Include::port_line(control_port));
    let text = edit::with_last_block(&[edit::block(&include).into_bytes(), change.theirs()].concat(), &port);
    Ok(change.to(text, format!("{include}\n(all that is there now)\n{port}")))
}

/// Firewalls and configuration managers write `squid.conf` anew, and say so at its top.
fn generator_warning(target: &Target, include: &Path, port: SocketAddr) -> Result<Option<String>> {
    const SIGNS: [&str; 8] = [
        "generated",
        "do not edit",
        "don't edit",
        "do not modify",
        "overwritten",
        "managed by",
        "ansible managed",
        "managed file",
    ];
    let text = decode_file(&Change::of(&target.squid_conf)?.theirs()).to_lowercase();
    let mut top = text.lines().map(str::trim).take_while(|line| line.is_empty() || line.starts_with('#')).take(20);
    Ok(top.any(|line| SIGNS.iter().any(|sign| line.contains(sign))).then(|| {
        format!(
            "{} says that it is generated, and its generator will undo any change. Give the generator these lines, \
             the first before all rules and the second after all ports:\n  include {}\n  {}",
            target.squid_conf.display(),
            include.display(),
            Include::port_line(port)
        )
    }))
}

fn warnings(conf: &SquidConf, account: &Account, log: &Path) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(line) = conf.caching_switch() {
        warnings.push(format!("`{line}` switches caching off, so Inkling has nothing to improve"));
    }
    let opened = Defaults::of(conf, PathBuf::new()).disabled_pages.join("`, `");
    if !opened.is_empty() {
        warnings.push(format!("`cachemgr_passwd` disables `{opened}`; Inkling opens that for its control port alone"));
    }
    let leaves_out = conf.all("access_log").any(|line| line.value.starts_with("none"));
    if leaves_out || conf.access_logs().iter().any(|log| log.filtered) {
        warnings.push(format!("your logs leave some requests out, but {} will hold all", log.display()));
    }
    if let Some(folder) = log.parent().and_then(|folder| account.obstacle(folder, WRITE | RUN)) {
        warnings.push(format!(
            "{} is closed to {}, so Squid cannot rotate Inkling's log",
            folder.display(),
            account.name
        ));
    }
    warnings
}

/// The changes that undo an installation. The database and Inkling's log stay.
pub fn plan_removal(target: &Target) -> Result<Vec<Change>> {
    let squid_conf = Change::of(&target.squid_conf)?;
    let theirs = squid_conf.theirs();
    let mut changes = vec![squid_conf.to(theirs, "")];
    // Files that lines put in by hand still name are not ours to take.
    if target.their_conf().is_ok_and(|conf| conf.inkling_helper().is_some()) {
        bail!("Inkling's lines were put into {} by hand; take them out by hand", target.squid_conf.display());
    }
    for path in [target.beside_conf(INCLUDE), target.beside_conf(SECRET), target.helper_copy()] {
        let change = Change::of(&path)?;
        if !path.ends_with(INCLUDE) || is_our_include(&change) {
            changes.push(Change { after: None, ..change });
        }
    }
    let system = system::SHARED_FILES.iter().filter(|_| target.is_system).map(Path::new);
    for path in system.chain([target.config.as_path()]) {
        let change = Change::of(path)?;
        let theirs = change.theirs();
        // AppArmor's profile includes its local file even if that is empty.
        let stays = !theirs.is_empty() || change.before == Some(Vec::new()) || path == Path::new(system::APPARMOR);
        changes.push(Change { after: (stays && change.before.is_some()).then_some(theirs), ..change });
    }
    changes.retain(Change::is_needed);
    Ok(changes)
}

/// Returns what was done beyond the files, and what is left for the administrator.
pub fn remove(target: &Target, changes: &[Change]) -> Result<Vec<String>> {
    if changes.is_empty() {
        return Ok(vec!["Inkling is not set up here.".into()]);
    }
    // A configuration that is broken anyway must not keep Inkling in it.
    let squid = target.squid.as_ref().filter(|squid| target.check(squid).is_ok());
    edit::apply(changes, || squid.map_or(Ok(()), |squid| target.check(squid)))?;
    Ok(system::stop(target))
}
