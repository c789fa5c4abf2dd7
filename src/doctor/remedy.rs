//! Advises `setup --apply` only where that would change something, so that no advice goes in a circle.

use std::path::Path;

use crate::config::Config;
use crate::setup::{Installation, Target, Wishes};

pub const RUN_SETUP: &str = "run `inkling setup --apply`";
pub const RELOAD: &str = "make sure that Squid runs and has reloaded (`squid -k reconfigure`), and see its cache.log";

pub struct Remedy {
    /// Not if all that it writes is in place, or if it refuses, as it does where the lines were put in by hand.
    setup_helps: bool,
}

impl Remedy {
    pub fn of(config: &Config, config_file: Option<&Path>) -> Self {
        let plan = Target::find(config.squid_conf.as_deref(), config_file, config.service_name.clone())
            .and_then(|target| Installation::plan(&target, &Wishes::default()));
        Self { setup_helps: plan.is_ok_and(|plan| !plan.changes.is_empty()) }
    }

    pub fn setup_or(&self, by_hand: &str) -> String {
        if self.setup_helps { RUN_SETUP } else { by_hand }.into()
    }
}
