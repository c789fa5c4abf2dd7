//! The kind of Squid that a lab runs, and its `squid.conf`.

use std::net::SocketAddr;
use std::path::Path;

use crate::squid::{Program, StoreType};

/// Squid's own replacement policies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Replacement {
    Lru,
    Gdsf,
    Lfuda,
}

impl Replacement {
    pub fn directive(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Gdsf => "heap GDSF",
            Self::Lfuda => "heap LFUDA",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub store: StoreType,
    /// In whole megabytes, shared out among workers that each have a store of their own.
    pub capacity_bytes: u64,
    pub workers: u32,
    pub replacement: Replacement,
    /// Whether Squid has Inkling's include, or is stock.
    pub inkling: bool,
    /// Whether Squid's clock can be set, which a fast replay needs.
    pub faketime: bool,
    pub full_urls: bool,
    pub aliases: bool,
    /// Whether the daemon reads hits from the native log, as after `inkling setup`. Not with `full_urls`.
    pub fetches_only: bool,
    pub ttl_seconds: u32,
    pub helper_deadline_ms: u64,
    /// More lines for `squid.conf`. `$LAB` stands for the lab's folder.
    pub extra: String,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            store: StoreType::Ufs,
            capacity_bytes: 16 << 20,
            workers: 1,
            replacement: Replacement::Lru,
            inkling: true,
            faketime: true,
            full_urls: false,
            aliases: false,
            fetches_only: true,
            // A test asks again at once, and must not get a remembered verdict.
            ttl_seconds: 0,
            // A busy machine must not turn verdicts into "store as usual".
            helper_deadline_ms: 10_000,
            extra: String::new(),
        }
    }
}

impl Setup {
    /// One store that holds objects of any size, with no memory cache in front of it.
    pub(super) fn store_lines(&self, folder: &Path) -> String {
        let (megabytes, workers, policy) = (self.capacity_bytes >> 20, self.workers, self.replacement.directive());
        let (kind, folder) = (self.store, folder.display());
        let store = match kind {
            StoreType::Memory => format!("cache_mem {megabytes} MB\nmaximum_object_size_in_memory {megabytes} MB"),
            StoreType::Rock => format!("cache_mem 0 MB\ncache_dir rock {folder}/cache {megabytes}"),
            _ => {
                let own = if workers > 1 { "${process_number}" } else { "" };
                format!("cache_mem 0 MB\ncache_dir {kind} {folder}/cache{own} {} 4 16", megabytes / u64::from(workers))
            }
        };
        format!(
            "workers {workers}\ncache_replacement_policy {policy}\nmemory_replacement_policy {policy}\n\
             maximum_object_size {megabytes} MB\n{store}\ncache_store_log stdio:{folder}/store.log\n"
        )
    }
}

/// Keeps a Squid inside its folder, and sends all its requests to the origin. Squid still asks for the
/// address of each host, on loopback, and here remembers that there was no answer.
pub(super) fn confinement(folder: &Path, origin: SocketAddr) -> String {
    let timeouts = ["connect", "peer_connect", "forward", "read", "write", "request", "request_start"];
    let timeouts = timeouts.into_iter().chain(["client_idle_pconn", "server_idle_pconn"]);
    // Moving Squid's clock must not end a connection.
    let timeouts: String = timeouts.map(|name| format!("{name}_timeout 300 days\n")).collect();
    format!(
        "pid_filename {folder}/squid.pid\ncache_log {folder}/cache.log\ncoredump_dir {folder}\n\
         netdb_filename none\nvisible_hostname lab.invalid\npinger_enable off\ndns_nameservers 127.0.0.1\n\
         positive_dns_ttl 300 days\nnegative_dns_ttl 300 days\n\
         shutdown_lifetime 0 seconds\nmax_filedescriptors 1024\nglobal_internal_static off\n\
         cache_peer {} parent {} 0 no-query no-digest no-netdb-exchange default name=origin\n\
         never_direct allow all\nclient_lifetime 300 days\n{timeouts}{}",
        origin.ip(),
        origin.port(),
        relocation().unwrap_or_default(),
        folder = folder.display(),
    )
}

/// Tells a Debian Squid that was unpacked, not installed, where its own files are.
fn relocation() -> Option<String> {
    let squid = Program::find().ok()?.path;
    let root = squid.to_str()?.strip_suffix("/usr/sbin/squid").filter(|root| !root.is_empty())?;
    Some(format!(
        "unlinkd_program {root}/usr/lib/squid/unlinkd\nlogfile_daemon {root}/usr/lib/squid/log_file_daemon\n\
         mime_table /dev/null\nicon_directory {root}\nerr_page_stylesheet /dev/null\n\
         error_directory {root}/usr/share/squid-langpack/en\n"
    ))
}
