//! Squid's `%` codes, and what each means to us.

/// What a field gives the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Seconds,
    Subsecond,
    StartTime,
    LocalTime,
    UtcTime,
    Elapsed,
    Client,
    Result,
    Status,
    Bytes,
    Method,
    Url,
    Scheme,
    Host,
    Port,
    Path,
    ContentType,
    ContentLength,
    ContentRange,
    CacheControl,
    Expires,
    Date,
    Age,
    Vary,
    AcceptEncoding,
    Limit,
    OtherNumber,
    OtherText,
}

/// Where a format has several codes of one role, the one that is listed first is used.
const USED: [(Role, &[&str]); 17] = [
    (Role::Seconds, &["ts"]),
    (Role::Subsecond, &["tu"]),
    (Role::StartTime, &["tS"]),
    (Role::LocalTime, &["tl"]),
    (Role::UtcTime, &["tg"]),
    (Role::Elapsed, &["tr"]),
    (Role::Client, &[">a", ">A"]),
    (Role::Result, &["Ss"]),
    (Role::Status, &[">Hs", "Hs"]),
    (Role::Bytes, &["<st", "<sH", "st"]),
    (Role::Method, &["rm", ">rm", "<rm"]),
    (Role::Url, &["ru", ">ru", "<ru"]),
    (Role::Scheme, &[">rs", "<rs"]),
    (Role::Host, &[">rd", "<rd"]),
    (Role::Port, &[">rP", "<rP"]),
    (Role::Path, &["rp", ">rp", "<rp"]),
    (Role::ContentType, &["mt"]),
];

const OTHER_NUMBERS: &str = ">p <p >lp lp <lp <pt <tt dt <Hs <bs >st >sh <sS <sh sn busy_time request_attempts \
    master_xaction";
const OTHER_TEXTS: &str = "<a <A >h <h >ha >v >la la <la oa ui un ul ue us Sh >rv rv <rv rG et ea >eui >qos <qos \
    >nfmark <nfmark >handshake err_code err_detail note credentials byte";
const IN_NAMESPACES: &str = "bump_mode >cert_subject >cert_issuer >sni <cert_subject <cert_issuer <cert_errors <cert \
    >negotiated_version <negotiated_version >negotiated_cipher <negotiated_cipher >received_hello_version \
    <received_hello_version >received_supported_version <received_supported_version all_trs sum_trs <last_h \
    <service_name tt tr tio to ru rm Hs <A >st <st <bs >h <h >connection_id";

pub const NAMESPACES: [&str; 6] = ["ssl::", "tls::", "icap::", "adapt::", "proxy_protocol::", "transport::"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code {
    pub name: &'static str,
    pub role: Role,
    /// Lower is preferred.
    pub rank: usize,
}

/// The longest code that `text` starts with. Those in a namespace tell us nothing.
pub fn longest(text: &str, in_namespace: bool) -> Option<Code> {
    let others = |names: &'static str, role| names.split(' ').map(move |name| Code { name, role, rank: 0 });
    let used =
        USED.iter().flat_map(|&(role, names)| (0..).zip(names).map(move |(rank, name)| Code { name, role, rank }));
    let codes: Vec<Code> = if in_namespace {
        others(IN_NAMESPACES, Role::OtherText).collect()
    } else {
        used.chain(others(OTHER_NUMBERS, Role::OtherNumber)).chain(others(OTHER_TEXTS, Role::OtherText)).collect()
    };
    codes.into_iter().filter(|code| text.starts_with(code.name)).max_by_key(|code| code.name.len())
}

impl Code {
    /// The code as its `{argument}` narrows it. A header yields to a code of the same role.
    pub fn with_argument(self, argument: &str) -> Self {
        let role = match (self.name, argument.to_ascii_lowercase().as_str()) {
            (">h" | ">ha", "host") => Role::Host,
            (">h" | ">ha", "accept-encoding") => Role::AcceptEncoding,
            ("<h", "content-type") => Role::ContentType,
            ("<h", "content-length") => Role::ContentLength,
            ("<h", "content-range") => Role::ContentRange,
            ("<h", "cache-control") => Role::CacheControl,
            ("<h", "expires") => Role::Expires,
            ("<h", "date") => Role::Date,
            ("<h", "age") => Role::Age,
            ("<h", "vary") => Role::Vary,
            ("note", "inkling_limit" | "inkling_limit_") => Role::Limit,
            _ => return self,
        };
        Self { role, rank: usize::MAX, ..self }
    }

    /// Whether Squid escapes the value even where the format asks for no quoting.
    pub fn is_escaped_by_default(self) -> bool {
        !matches!(self.name, "ru" | "mt")
    }
}
