//! The lines that put Inkling into a `squid.conf`. One text serves all three modes.

mod aliases;

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

pub use aliases::states_lifetime;

use super::SquidConf;
use super::conf::DEFAULT_ACCESS_LOG;
use super::control::{PAGES, SECRET_HEADER};
use super::purge::EVICT;
use crate::log::{INKLING_LOGFORMAT, INKLING_LOGFORMAT_FULL_URLS};
use crate::policy::Rung;

pub const DEFAULT_CONTROL_PORT: u16 = 3129;
/// Squid's table of answers has about a thousand chains, however many it holds. At the default of 262,144
/// answers, walking them costs as much as a whole hit.
const REMEMBERED_ANSWERS: u32 = 4096;

/// Prints as the file to include, which must come before all of the administrator's rules.
#[derive(Clone, Debug)]
pub struct Include {
    /// The command that runs `inkling helper`, with its arguments.
    pub helper: String,
    /// How long Squid remembers "store as usual" for a URL, which spares hot objects the helper.
    pub ttl_seconds: u32,
    pub log: PathBuf,
    /// Whether the log keeps queries even where Squid is told to cut them.
    pub full_urls: bool,
    /// Whether the log leaves out plain hits, which the daemon then reads from Squid's own log.
    pub fetches_only: bool,
    /// Whether Inkling gives store IDs.
    pub aliases: bool,
    pub secret_file: PathBuf,
    pub defaults: Defaults,
}

/// What our lines must allow for in the administrator's: Squid's defaults that they would switch off,
/// and rules that would stand in the control port's way.
#[derive(Clone, Debug, Default)]
pub struct Defaults {
    pub adaptation_services: Vec<String>,
    /// Those of the cache manager's pages that the daemon reads.
    pub disabled_pages: Vec<&'static str>,
    pub access_log: Option<PathBuf>,
    pub has_store_id_program: bool,
    pub nobody_purges: bool,
    pub nobody_connects: bool,
}

impl Defaults {
    pub fn of(conf: &SquidConf, built_in_log: PathBuf) -> Self {
        let is_disabled = |page: &&str| conf.manager_password(page).is_some_and(|password| password == "disable");
        Self {
            adaptation_services: conf.adaptation_services(),
            disabled_pages: PAGES.into_iter().filter(is_disabled).collect(),
            access_log: conf.uses_default_log().then_some(built_in_log),
            has_store_id_program: conf.store_id_program().is_some(),
            nobody_purges: !conf.names_purge(),
            nobody_connects: conf.all("http_access").next().is_none(),
        }
    }
}

/// For the packaged Inkling beside Debian's own `squid.conf`.
impl Default for Include {
    fn default() -> Self {
        Self {
            helper: "/usr/lib/squid/inkling helper --socket /run/inkling/inkling.sock".into(),
            ttl_seconds: 60,
            log: "/var/log/squid/inkling.requests".into(),
            full_urls: false,
            fetches_only: false,
            aliases: false,
            secret_file: "/etc/squid/inkling.secret".into(),
            defaults: Defaults {
                access_log: Some(DEFAULT_ACCESS_LOG.into()),
                nobody_purges: true,
                ..Defaults::default()
            },
        }
    }
}

impl Include {
    /// Goes after the administrator's ports, since Squid builds its own URLs from the first.
    pub fn port_line(address: SocketAddr) -> String {
        format!("http_port {address} name=inkling")
    }

    fn control(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# The control port takes purges, reads of stored copies and cache manager requests that carry the secret.\n\
             acl inkling_port myportname inkling\n\
             acl inkling_secret req_header {SECRET_HEADER} \"{}\"\n\
             acl inkling_purge method PURGE\n\
             acl inkling_evict method {EVICT}\n\
             acl inkling_get method GET\n\
             acl inkling_cached_only req_header Cache-Control ^only-if-cached\n\
             acl inkling_read all-of inkling_get inkling_cached_only\n\
             acl inkling_order any-of inkling_purge inkling_evict inkling_read manager\n\
             http_access allow inkling_port inkling_secret inkling_order\n\
             http_access deny inkling_port",
            self.secret_file.display()
        )?;
        if self.aliases {
            aliases::write_denial(f)?;
        }
        if self.defaults.nobody_purges {
            writeln!(f, "# Naming PURGE turns it on for every client. Drop this line if you have rules for it.")?;
            writeln!(f, "http_access deny inkling_purge")?;
        }
        if !self.defaults.disabled_pages.is_empty() {
            writeln!(
                f,
                "# Your cachemgr_passwd disables these pages. They are opened for the control port alone.\n\
                 cachemgr_passwd none {}\n\
                 acl inkling_pages urlpath_regex -i /({})\n\
                 http_access deny manager inkling_pages",
                self.defaults.disabled_pages.join(" "),
                self.defaults.disabled_pages.join("|")
            )?;
        }
        if self.defaults.nobody_connects {
            writeln!(f, "# Squid's default, which any rule switches off. Drop this line once you have rules.")?;
            writeln!(f, "http_access deny all")?;
        }
        writeln!(
            f,
            "\n# Its requests are not stored, forwarded, filtered, rewritten or adapted. A rule on `!all` never matches:\n\
             # it keeps Squid's default, which is the opposite of a list's last rule.\n\
             cache deny inkling_port !inkling_read\n\
             miss_access deny inkling_port !manager\n\
             http_reply_access allow inkling_port\n\
             http_reply_access deny !all\n\
             url_rewrite_access deny inkling_port"
        )?;
        if self.defaults.has_store_id_program {
            writeln!(f, "store_id_access deny inkling_port")?;
        }
        self.defaults.adaptation_services.iter().try_for_each(|service| {
            writeln!(f, "adaptation_access {service} deny inkling_port\nadaptation_access {service} allow !all")
        })
    }

    fn logs(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let format = if self.full_urls { INKLING_LOGFORMAT_FULL_URLS } else { INKLING_LOGFORMAT };
        writeln!(
            f,
            "\n# No log gets the control port's requests. Trouble with Inkling's log does not stop Squid.\n\
             access_log none inkling_port\n\
             logformat inkling {format}"
        )?;
        let log = format!("access_log stdio:{} logformat=inkling on-error=drop", self.log.display());
        if self.fetches_only {
            writeln!(
                f,
                "# It gets fetches, and hits with a query or Vary. The daemon reads the rest from your own native log.\n\
                 acl inkling_request has request\n\
                 acl inkling_response has response\n\
                 acl inkling_unfetched hier_code HIER_NONE\n\
                 acl inkling_query note inkling_id_\n\
                 acl inkling_vary rep_header Vary .\n\
                 acl inkling_variant all-of inkling_response inkling_vary\n\
                 acl inkling_wanted any-of !inkling_unfetched inkling_query inkling_variant\n\
                 {log} inkling_request inkling_wanted"
            )?;
        } else {
            writeln!(f, "{log}")?;
        }
        if let Some(path) = &self.defaults.access_log {
            writeln!(f, "# Squid's default, which any access_log switches off. Drop this line if you have your own.")?;
            writeln!(f, "access_log daemon:{} squid", path.display())?;
        }
        Ok(())
    }

    fn admission(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (more, protocol) = match (self.aliases, self.defaults.has_store_id_program) {
            (true, _) => (" %#.1{Cookie}>h %#.1{Authorization}>h", 4),
            (false, true) => (" %#{store-id}note", 3),
            (false, false) => ("", 2),
        };
        writeln!(
            f,
            "\n# The rule with `inkling_ask` never matches: it only asks the helper, whose answer is a note.\n\
             # The queue is long because on a full one Squid would skip your own `cache` rules.\n\
             external_acl_type inkling ttl={} negative_ttl=0 cache={REMEMBERED_ANSWERS} concurrency=500 \
             children-max=1 children-startup=1 queue-size=100000 ipv4 \
             %#>ru %#{{rewrite-url}}note %#{{Range}}>h{more} {} --protocol {protocol}\n\
             acl inkling_ask external inkling",
            self.ttl_seconds, self.helper
        )?;
        match self.aliases {
            true => aliases::write(f, &format!("{} --store-id", self.helper))?,
            false => writeln!(f, "cache deny inkling_get !inkling_port inkling_ask !all")?,
        }
        writeln!(
            f,
            "\n# The note is a size limit. A reply that does not state its size passes all but `none`.\n\
             acl inkling_limited note inkling_limit_\n\
             acl inkling_none note inkling_limit_ none\n\
             acl inkling_refused all-of inkling_none"
        )?;
        Rung::ladder().try_for_each(|rung| {
            writeln!(
                f,
                "acl inkling_{rung} note inkling_limit_ {rung}\n\
                 acl inkling_over_{rung} rep_header Content-Length {}\n\
                 acl inkling_refused all-of inkling_{rung} inkling_over_{rung}",
                numbers_above(rung.bytes())
            )
        })?;
        writeln!(f, "store_miss deny inkling_limited inkling_refused")
    }
}

impl fmt::Display for Include {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# Inkling's part of Squid's configuration. `inkling setup` writes it to suit your squid.conf.\n\
             # Include it on the first line of squid.conf, and put the control port after your own ports:\n\
             #   {}\n",
            Self::port_line(([127, 0, 0, 1], DEFAULT_CONTROL_PORT).into())
        )?;
        self.control(f)?;
        self.logs(f)?;
        self.admission(f)
    }
}

/// A regular expression, since Squid cannot compare a header as a number.
fn numbers_above(limit: u64) -> String {
    let digits = limit.to_string();
    let mut choices = vec![format!("[1-9][0-9]{{{},}}", digits.len())];
    for (place, digit) in digits.bytes().enumerate().filter(|(_, digit)| *digit < b'9') {
        let rest = match digits.len() - place - 1 {
            0 => String::new(),
            count => format!("[0-9]{{{count}}}"),
        };
        choices.push(format!("{}[{}-9]{rest}", &digits[..place], char::from(digit + 1)));
    }
    format!("^0*({})$", choices.join("|"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checked_in_file_is_the_generated_one() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/squid/inkling.conf");
        let generated = Include::default().to_string();
        if std::env::var_os("UPDATE").is_some() {
            std::fs::write(path, &generated).unwrap();
        }
        assert_eq!(std::fs::read_to_string(path).unwrap(), generated, "run this test with UPDATE=1");
    }

    #[test]
    fn each_rung_matches_exactly_the_larger_numbers() {
        let mut random = fastrand::Rng::with_seed(1);
        for limit in Rung::ladder().map(Rung::bytes) {
            let pattern = regex_lite::Regex::new(&numbers_above(limit)).unwrap();
            let near = (0..11).flat_map(|power| [limit + 10u64.pow(power), limit.saturating_sub(10u64.pow(power))]);
            for size in near.chain([limit]).chain((0..200).map(|_| random.u64(..limit * 3))) {
                assert_eq!(pattern.is_match(&size.to_string()), size > limit, "{size} against {limit}");
            }
        }
    }
}
