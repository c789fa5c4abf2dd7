//! `inkling manuals`, which `make install` runs.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

/// Write the man pages and shell completions
#[derive(clap::Args)]
#[command(hide = true, after_help = "Example:\n  inkling manuals /usr/local/share")]
pub struct Args {
    /// The folder that holds man/, bash-completion/, zsh/ and fish/
    share: PathBuf,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let folder = |name: &str| {
        let path = args.share.join(name);
        fs::create_dir_all(&path).with_context(|| format!("cannot create {}", path.display())).map(|()| path)
    };
    clap_mangen::generate_to(super::Cli::command(), folder("man/man1")?)?;
    // Debian's zsh looks in one folder under /usr, and in the other under /usr/local.
    let zsh = if args.share.ends_with("usr/share") { "zsh/vendor-completions" } else { "zsh/site-functions" };
    for (shell, name) in
        [(Shell::Bash, "bash-completion/completions"), (Shell::Zsh, zsh), (Shell::Fish, "fish/vendor_completions.d")]
    {
        clap_complete::generate_to(shell, &mut super::Cli::command(), "inkling", folder(name)?)?;
    }
    Ok(ExitCode::SUCCESS)
}
