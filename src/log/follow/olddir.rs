//! Finds the folder to which logrotate moves a log's rotated files.

use std::fs;
use std::path::{Path, PathBuf};

use super::find::folder_of;

const MAX_DEPTH: usize = 4;

/// The `olddir` that logrotate's configuration at `conf` gives `log`.
pub fn olddir(conf: &Path, log: &Path) -> Option<PathBuf> {
    let mut search = Search { log: &std::path::absolute(log).ok()?, usual: None, found: None };
    search.read(conf, 0);
    search.found.map(|folder| folder_of(log).join(folder))
}

struct Search<'a> {
    log: &'a Path,
    /// What stands outside any block, for all that follow.
    usual: Option<PathBuf>,
    found: Option<PathBuf>,
}

impl Search<'_> {
    fn read(&mut self, path: &Path, depth: usize) {
        if let Some(entries) = fs::read_dir(path).ok().filter(|_| depth < MAX_DEPTH) {
            let mut files: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
            files.sort();
            return files.iter().filter(|file| file.is_file()).for_each(|file| self.read(file, depth + 1));
        }
        let text = String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
        let (mut is_ours, mut is_in_block, mut is_in_script) = (false, false, false);
        for line in text.lines().map(str::trim).filter(|line| !line.starts_with('#')) {
            let mut words =
                line.split([' ', '\t', '=']).filter(|word| !word.is_empty()).map(|word| word.trim_matches(['"', '\'']));
            match words.clone().next().unwrap_or_default() {
                "endscript" => is_in_script = false,
                _ if is_in_script => {}
                "prerotate" | "postrotate" | "firstaction" | "lastaction" | "preremove" => is_in_script = true,
                "include" if depth < MAX_DEPTH => {
                    words.nth(1).into_iter().for_each(|path| self.read(path.as_ref(), depth + 1))
                }
                "olddir" | "noolddir" if !is_in_block => self.usual = words.nth(1).map(PathBuf::from),
                "olddir" | "noolddir" if is_ours => self.found = words.nth(1).map(PathBuf::from),
                "}" => (is_ours, is_in_block) = (false, false),
                _ if !is_in_block => {
                    let names_log = |word: &str| {
                        glob::Pattern::new(word.trim_end_matches('{'))
                            .is_ok_and(|pattern| pattern.matches_path(self.log))
                    };
                    if words.any(names_log) {
                        (is_ours, self.found) = (true, self.usual.clone());
                    }
                    is_in_block = line.ends_with('{');
                }
                _ => {}
            }
        }
    }
}
