//! The lines that let Inkling give store IDs, and by which Squid itself keeps a wrong reply from coming of them.

use std::fmt;
use std::sync::LazyLock;

use regex_lite::Regex;

use crate::aliases::{ID_DOMAIN, JUDGED_DOMAIN};
use crate::squid::http::Response;

/// With any of these, Squid may serve a copy though the origin has not judged the request.
const LIFETIME_DIRECTIVES: &str = "(max-?age|stale-if-error)=[^0-9,]*0*[1-9]";
const LIFETIME_HEADERS: [&str; 2] = ["Expires", "Surrogate-Control"];

/// What `inkling_lifetime` matches.
pub fn states_lifetime(reply: &Response) -> bool {
    static DIRECTIVES: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(LIFETIME_DIRECTIVES).ok());
    let is_lifetime = |value: &str| DIRECTIVES.as_ref().is_none_or(|found| found.is_match(&value.to_ascii_lowercase()));
    reply.headers("Cache-Control").any(is_lifetime) || LIFETIME_HEADERS.iter().any(|name| reply.header(name).is_some())
}

/// Must come before any rule that allows a client.
pub(super) fn write_denial(f: &mut fmt::Formatter<'_>) -> fmt::Result {
    writeln!(
        f,
        "# No client may ask for a store ID.\n\
         acl inkling_ids dstdomain -n {ID_DOMAIN}\n\
         http_access deny inkling_ids"
    )
}

/// `helper` is the command of the Store-ID helper.
pub(super) fn write(f: &mut fmt::Formatter<'_>, helper: &str) -> fmt::Result {
    writeln!(
        f,
        "\n# Aliases. The daemon's answer has the store ID as a note. Only then is the Store-ID helper asked, to repeat it.\n\
         acl inkling_joined note inkling_alias_\n\
         store_id_access deny inkling_get !inkling_port inkling_ask !all\n\
         store_id_access allow inkling_joined\n\
         store_id_access deny all\n\
         store_id_program {helper}\n\
         store_id_children 1 startup=1 concurrency=500 queue-size=100000 on-persistent-overload=ERR\n\
         store_id_extras \"%#{{inkling_alias_}}note\"\n\
         \n# Only a 200 is stored or served under an ID, and none that is personal. A cached redirect could loop.\n\
         acl inkling_whole http_status 200\n\
         acl inkling_personal rep_header Vary -i (cookie|authorization)\n\
         acl inkling_cookie rep_header Set-Cookie .\n\
         acl inkling_unshared any-of !inkling_whole inkling_personal inkling_cookie\n\
         \n# Under a signature's ID the origin judges each request. Whatever would get round that is a miss.\n\
         refresh_pattern ^http://[^/]*{}/ 0 0% 0 max-stale=0\n\
         acl inkling_judged note inkling_judged_\n\
         acl inkling_takes_stale req_header Cache-Control -i max-stale\n\
         acl inkling_lifetime_stated rep_header Cache-Control -i {LIFETIME_DIRECTIVES}\n\
         acl inkling_lifetime any-of inkling_lifetime_stated",
        JUDGED_DOMAIN.replace('.', "\\."),
    )?;
    for header in LIFETIME_HEADERS {
        let name = format!("inkling_{}", header.to_lowercase().replace('-', "_"));
        writeln!(f, "acl {name} rep_header {header} .\nacl inkling_lifetime any-of {name}")?;
    }
    writeln!(
        f,
        "acl inkling_unsafe all-of inkling_unshared\n\
         acl inkling_unsafe all-of inkling_judged inkling_lifetime\n\
         acl inkling_unsafe all-of inkling_judged inkling_takes_stale\n\
         store_miss deny inkling_joined inkling_unsafe\n\
         send_hit deny inkling_joined inkling_unsafe\n\
         collapsed_forwarding_access deny inkling_judged"
    )
}
