//! The user that Squid and its helpers run as.

use std::ffi::CString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use nix::unistd::{Gid, Group, Uid, User, getgrouplist};

use super::{Program, SquidConf};

pub const READ: u32 = 4;
pub const WRITE: u32 = 2;
pub const RUN: u32 = 1;

#[derive(Clone, Debug)]
pub struct Account {
    pub name: String,
    pub group: String,
    pub uid: u32,
    pub gid: u32,
}

impl Account {
    /// Whom Squid becomes when root starts it. A configuration of our own is for a Squid of our own.
    pub fn of_squid(conf: &SquidConf, conf_path: &Path) -> Result<Self> {
        let me = Uid::effective();
        if !me.is_root() && fs::metadata(conf_path)?.uid() == me.as_raw() {
            let name = User::from_uid(me)?.map_or_else(|| me.to_string(), |user| user.name);
            return Self::new(name, me, Gid::effective());
        }
        let built_in = || Program::find().ok()?.built_with("--with-default-user");
        let name = conf.user().or_else(built_in).unwrap_or_else(|| "nobody".into());
        let user = User::from_name(&name)?.with_context(|| format!("Squid's user `{name}` does not exist"))?;
        let group = conf.setting("cache_effective_group").and_then(|name| Group::from_name(&name).ok()?);
        Self::new(name, user.uid, group.map_or(user.gid, |group| group.gid))
    }

    fn new(name: String, uid: Uid, gid: Gid) -> Result<Self> {
        let group = Group::from_gid(gid)?.map_or_else(|| gid.to_string(), |group| group.name);
        Ok(Self { name, group, uid: uid.as_raw(), gid: gid.as_raw() })
    }

    /// The file, or the folder above it, whose permission bits deny this user `access` to `path`.
    pub fn obstacle<'a>(&self, path: &'a Path, access: u32) -> Option<&'a Path> {
        let name = CString::new(self.name.as_str()).unwrap_or_default();
        let groups = getgrouplist(&name, Gid::from_raw(self.gid)).unwrap_or_default();
        let denies = |path: &Path, access: u32| {
            fs::metadata(path).is_ok_and(|found| {
                let in_group = groups.contains(&Gid::from_raw(found.gid()));
                let shift = if found.uid() == self.uid {
                    6
                } else if in_group {
                    3
                } else {
                    0
                };
                self.uid != 0 && found.mode() >> shift & access != access
            })
        };
        path.ancestors().skip(1).find(|folder| denies(folder, RUN)).or(denies(path, access).then_some(path))
    }
}
