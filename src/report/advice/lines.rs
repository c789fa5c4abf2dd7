//! Writes lines for `squid.conf`, after the administrator's own where there are any.

use std::collections::HashSet;

use crate::squid::SquidConf;
use crate::squid::conf::Directive;

const MEMORY_LIMIT: &str = "maximum_object_size_in_memory";

/// `text` as a regular expression, unless it has anything that could mean more in `squid.conf`.
pub fn pattern(text: &str) -> Option<String> {
    is_plain(text).then(|| text.replace('.', "\\."))
}

pub fn is_plain(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_/:".contains(&byte))
}

/// Each `cache_dir` that `edit` changes, given its words as written.
fn edited_stores(conf: &SquidConf, edit: impl Fn(&mut Vec<String>) -> Option<()>) -> Vec<String> {
    // A line with a macro is there once for each worker.
    let mut places = HashSet::new();
    let stores = conf.all("cache_dir").filter(|line| places.insert(line.place()));
    let edited = |line: &Directive| {
        let mut words: Vec<String> = line.written.split_ascii_whitespace().map(String::from).collect();
        edit(&mut words)?;
        Some([format!("# In place of {}", line.place()), format!("cache_dir {}", words.join(" "))])
    };
    stores.filter_map(edited).flatten().collect()
}

pub fn has_no_disk(conf: &SquidConf) -> bool {
    conf.all("cache_dir").next().is_none()
}

/// For a cache of `capacity` in all.
pub fn cache_size(conf: Option<&SquidConf>, capacity: u64) -> Vec<String> {
    let Some(conf) = conf else {
        return vec![format!(
            "# Give your cache_dir lines {} MB in all. With --squid-conf, they are shown here",
            capacity.div_ceil(1 << 20)
        )];
    };
    let factor = capacity as f64 / conf.storage().capacity_bytes().max(1) as f64;
    if has_no_disk(conf) {
        let each = conf.size("cache_mem").unwrap_or(256 << 20) as f64 * factor;
        return vec![format!("cache_mem {} MB", (each as u64).div_ceil(1 << 20))];
    }
    edited_stores(conf, |words| {
        let megabytes = words.get_mut(2)?;
        *megabytes = (megabytes.parse::<f64>().ok()? * factor).ceil().to_string();
        Some(())
    })
}

/// Has Squid store objects of up to so many megabytes. `is_in_memory` is what the log suggests.
pub fn object_size(conf: Option<&SquidConf>, megabytes: u64, is_in_memory: bool) -> Vec<String> {
    let names =
        ["maximum_object_size"].into_iter().chain(conf.map_or(is_in_memory, has_no_disk).then_some(MEMORY_LIMIT));
    let mut lines = vec!["# Before the cache_dir lines, and in place of any that set the same".into()];
    lines.extend(names.map(|name| format!("{name} {megabytes} MB")));
    let largest = conf.and_then(|conf| conf.storage().max_object_bytes).map(|bytes| format!("max-size={bytes}"));
    let raise = |words: &mut Vec<String>| {
        *words.iter_mut().find(|word| Some(&**word) == largest.as_ref())? = format!("max-size={}", megabytes << 20);
        Some(())
    };
    lines.extend(conf.into_iter().flat_map(|conf| edited_stores(conf, raise)));
    lines
}

pub fn policy(conf: Option<&SquidConf>, name: &str) -> Vec<String> {
    match conf.map(has_no_disk) {
        Some(true) => vec![format!("memory_replacement_policy {name}")],
        has_no_disk => {
            let without =
                if has_no_disk.is_none() { ". Without any, set memory_replacement_policy instead" } else { "" };
            vec![
                format!("# Before the cache_dir lines{without}. Restart Squid then"),
                format!("cache_replacement_policy {name}"),
            ]
        }
    }
}
