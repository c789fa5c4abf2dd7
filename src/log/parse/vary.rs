//! The text by which Squid tells the variants of one URL apart, such as `accept-encoding="gzip,%20br"`.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::escape::Escaped;

/// The request headers that Inkling's log has. Others, such as `Cookie`, may hold secrets.
pub const LOGGED_HEADERS: [&str; 5] = ["accept-encoding", "origin", "user-agent", "accept", "accept-language"];

/// RFC 1738's unsafe and reserved characters.
#[rustfmt::skip]
const ESCAPED: &AsciiSet = &CONTROLS
    .add(b' ').add(b'<').add(b'>').add(b'"').add(b'#').add(b'%').add(b'{').add(b'}').add(b'|').add(b'\\').add(b'^')
    .add(b'~').add(b'[').add(b']').add(b'`').add(b'\'').add(b';').add(b'/').add(b'?').add(b':').add(b'@').add(b'=')
    .add(b'&');

/// Writes the mark, and says whether it is whole. `values` go with `LOGGED_HEADERS`, and are `None` where not logged.
pub fn write_mark(vary: &str, values: &[Option<Escaped<'_>>; 5], mark: &mut String) -> bool {
    let (mut is_whole, mut buffer) = (true, String::new());
    for name in vary.split(',').map(str::trim_ascii).filter(|name| !name.is_empty()) {
        mark.push_str(if mark.is_empty() { "" } else { ", " });
        mark.extend(name.chars().map(|letter| letter.to_ascii_lowercase()));
        match LOGGED_HEADERS.iter().position(|known| known.eq_ignore_ascii_case(name)).and_then(|at| values[at]) {
            None => is_whole = false,
            Some(value) if value.text.is_empty() => {}
            Some(value) => {
                mark.push_str("=\"");
                mark.extend(utf8_percent_encode(value.value(&mut buffer), ESCAPED));
                mark.push('"');
            }
        }
    }
    is_whole
}
