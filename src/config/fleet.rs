//! The keys that name a fleet.

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::percent_decode_str;

use super::Config;

const MAX_NAME_BYTES: usize = 100;
const URL_FORM: &str = "must be a URL such as \"http://clickhouse.example:8123/inkling\", which ends in a database";

/// `SCHEME://[USER@]HOST[:PORT]/DATABASE`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FleetUrl {
    /// Up to the port, without the user.
    pub server: String,
    pub user: Option<String>,
    pub database: String,
}

impl FleetUrl {
    /// No error repeats the text, which may hold a password.
    fn parse(text: &str) -> Result<Self> {
        let (scheme, rest) = text.split_once("://").context(URL_FORM)?;
        ensure!(matches!(scheme, "http" | "https"), "must begin with http:// or https://, for ClickHouse's HTTP port");
        let (user, rest) = rest.rsplit_once('@').map_or((None, rest), |(user, rest)| (Some(user), rest));
        ensure!(
            !user.is_some_and(|user| user.contains(':')) && !rest.contains("password="),
            "must not hold a password; put that in a file, and name it by `fleet_password_file`"
        );
        let (host, database) = rest.trim_end_matches('/').split_once('/').context(URL_FORM)?;
        let port = host.rsplit_once(':').filter(|_| !host.ends_with(']')).map(|(_, port)| port);
        let is_host = is_made_of(host, "._-:[]") && !host.starts_with(':');
        ensure!(is_host && port.is_none_or(|port| port.parse::<u16>().is_ok()), URL_FORM);
        ensure!(is_made_of(database, "_"), "must end in a database whose name has only letters, digits and _");
        let user = user.map(|user| percent_decode_str(user).decode_utf8_lossy().into_owned());
        Ok(Self { server: format!("{scheme}://{host}"), user, database: database.into() })
    }
}

fn is_made_of(text: &str, marks: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
}

fn name_problem(name: Option<&str>) -> Option<String> {
    let is_bad = name.is_some_and(|name| !is_made_of(name, "._-") || name.len() > MAX_NAME_BYTES);
    is_bad.then(|| format!("must have 1 to {MAX_NAME_BYTES} letters, digits, dots, dashes or underscores"))
}

impl Config {
    /// Checks all the keys again, since flags may have replaced them.
    pub fn fleet_url(&self) -> Result<FleetUrl> {
        if let Some((key, problem)) = self.bad_fleet_text() {
            return Err(anyhow!("`{key}` {problem}"));
        }
        FleetUrl::parse(self.fleet.as_deref().context("no fleet is named; give --fleet URL, or set `fleet`")?)
    }

    /// The first of them that cannot work, and why.
    pub(super) fn bad_fleet_value(&self) -> Option<(&'static str, String)> {
        // A machine that only reports on the fleet follows no log, and needs no name.
        let is_nameless = self.fleet.is_some() && self.fleet_name.is_none() && !self.log.is_empty();
        let problem = "needs `fleet_name` too: a name that no other proxy of the fleet has";
        self.bad_fleet_text().or_else(|| is_nameless.then(|| ("fleet", problem.into())))
    }

    fn bad_fleet_text(&self) -> Option<(&'static str, String)> {
        let problems = [
            ("fleet", self.fleet.as_deref().and_then(|url| FleetUrl::parse(url).err()).map(|error| error.to_string())),
            ("fleet_name", name_problem(self.fleet_name.as_deref())),
            ("fleet_cluster", name_problem(self.fleet_cluster.as_deref())),
        ];
        problems.into_iter().find_map(|(key, problem)| Some((key, problem?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_has_a_server_a_database_and_perhaps_a_user() {
        let url = FleetUrl::parse("https://ci%40farm@[2001:db8::1]:8443/inkling/").unwrap();
        assert_eq!(
            (url.server.as_str(), url.user.as_deref(), url.database.as_str()),
            ("https://[2001:db8::1]:8443", Some("ci@farm"), "inkling")
        );
    }

    #[test]
    fn errors_name_the_fix_and_never_the_password() {
        for (text, fix) in [
            ("clickhouse.example:8123/inkling", "such as"),
            ("tcp://clickhouse.example:9000/inkling", "HTTP port"),
            ("http://clickhouse.example:8123", "ends in a database"),
            ("http://clickhouse.example:81230/inkling", "such as"),
            ("http://clickhouse.example/a`b", "only letters"),
            ("http://me:hunter2@clickhouse.example/inkling", "fleet_password_file"),
            ("http://clickhouse.example/inkling?password=hunter2", "fleet_password_file"),
        ] {
            let message = FleetUrl::parse(text).unwrap_err().to_string();
            assert!(message.contains(fix) && !message.contains("hunter2"), "{text}: {message}");
        }
    }
}
