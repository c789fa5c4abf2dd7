//! Setup's block in `inkling.toml`. Keys that the administrator has put elsewhere in the file win.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use toml::{Table, Value};

use super::edit::{self, Change};
use super::target::{self, Target};
use super::{SECRET, Wishes};
use crate::config::{Config, Mode};
use crate::squid::SquidConf;
use crate::squid::account::Account;
use crate::text::{decode_file, utf16_encoding};

/// The configuration as it will be, and the change that makes it so.
pub fn plan(target: &Target, conf: &SquidConf, account: &Account, wishes: &Wishes) -> Result<(Config, Change)> {
    let change = Change::of(&target.config)?;
    let (before, theirs) = (change.before.as_deref().unwrap_or_default(), change.theirs());
    ensure!(utf16_encoding(before).is_none(), "save {} as UTF-8 first", target.config.display());
    let old = if change.before.is_some() { Config::load(Some(&target.config))? } else { Config::default() };
    let table =
        |text: &[u8]| decode_file(text).parse::<Table>().with_context(|| format!("in {}", target.config.display()));
    let (mut ours, their_keys) = (table(edit::first_block(before))?, table(&theirs)?);

    let installed = target.conf().ok().and_then(|conf| conf.control_port());
    let control_port = target::control_port(conf, wishes.control_port.or(old.control_port), installed)?;
    let wished = [
        ("mode", wishes.mode.map(Value::try_from).transpose()?),
        ("service_name", target.service_name.as_deref().map(Value::from)),
        ("full_urls", wishes.full_urls.then_some(true.into())),
        ("aliases", wishes.aliases.map(Value::from)),
        ("control_port", wishes.control_port.map(|address| address.to_string().into())),
    ];
    for (key, value) in wished.into_iter().filter_map(|(key, value)| Some((key, value?))) {
        let is_open = their_keys.get(key).is_none_or(|theirs| *theirs == value);
        ensure!(is_open, "you have set `{key}` in {}; change it there", target.config.display());
        ours.insert(key.into(), value);
    }

    let path = |path: &Path| Value::from(path.to_string_lossy().as_ref());
    let logs = target.log_folder(conf);
    let mut found = vec![
        ("mode", Value::try_from(Mode::Observe)?),
        ("squid_conf", path(&target.squid_conf)),
        ("log", path(&logs.join("inkling.requests"))),
        ("control_port", control_port.to_string().into()),
        ("secret_file", path(&target.beside_conf(SECRET))),
        ("socket_group", account.group.as_str().into()),
    ];
    found.extend(conf.store_log().map(|log| ("store_log", path(&log))));
    if !target.is_system {
        // The usual places belong to the machine's own Squid.
        found.extend([("db", path(&logs.join("inkling.db"))), ("socket", path(&logs.join("inkling.sock")))]);
    }
    for (key, value) in found {
        ours.entry(key).or_insert(value);
    }
    ours.retain(|key, _| !their_keys.contains_key(key));

    let theirs = theirs.strip_prefix("\u{feff}".as_bytes()).map_or(&theirs[..], |rest| rest);
    let mark = &before[..if before.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 }];
    let text = [mark, edit::block(&ours.to_string()).as_bytes(), theirs].concat();
    let config = table(&text)?.try_into()?;
    Ok((config, change.to(text, ours.to_string())))
}
