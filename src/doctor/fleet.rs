//! Checks the link to the fleet.

use super::{Finding, NO_DAEMON, Patient, ok, skipped, warning};

/// The daemon sends every ten seconds.
const MAX_LAG_SECONDS: u64 = 120;

/// Never a failure, since Squid and the local record need no fleet.
pub(super) fn fleet(patient: &Patient) -> Finding {
    if patient.config.fleet.is_none() {
        return skipped("no `fleet` is set");
    }
    let Ok(status) = &patient.status else { return skipped(NO_DAEMON) };
    let Some(progress) = &status.fleet else {
        return warning("the daemon was started before `fleet` was set", "restart the daemon");
    };
    match &progress.fault {
        Some(_) => warning(
            progress.to_string(),
            "mend that; under systemd, also allow ClickHouse's address by IPAddressAllow=. Requests wait in the database \
             for as long as its limits keep them",
        ),
        None if progress.lag_seconds() > MAX_LAG_SECONDS => {
            warning(progress.to_string(), "wait if the number to send is falling; otherwise see to ClickHouse's load")
        }
        None => ok(progress.to_string()),
    }
}
