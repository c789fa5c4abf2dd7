use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::log::Hints;
use crate::log::request::{OwnedRequest, Validator};
use crate::seeded;

const NATIVE: &str =
    "1600000000.250     31 10.1.1.1 TCP_MISS/200 4100 GET http://x.test/a.css - HIER_DIRECT/10.9.9.9 text/css";
const REQUEST: Request = Request {
    time_ms: 1_600_000_000_250,
    elapsed_ms: 31,
    client: "10.1.1.1",
    result: "TCP_MISS",
    status: 200,
    bytes: 4100,
    method: "GET",
    url: "http://x.test/a.css",
    content_type: "text/css",
    hints: Hints {
        is_reload: false,
        needs_authorization: false,
        content_length: None,
        forbids_storing: false,
        fresh_seconds: None,
        validator: Validator::UNKNOWN,
        vary_mark: "",
        varies_by_unlogged: false,
        fetches_whole: false,
        hides_queries: false,
        asked_as: "",
        limit: None,
        unfetched: false,
        sized_elsewhere: false,
    },
};

fn parse(options: &Options, line: impl AsRef<[u8]>) -> (Vec<OwnedRequest>, bool) {
    let mut requests = Vec::new();
    let mut keep = |request: &Request| {
        requests.push(OwnedRequest::new(request));
        Ok(())
    };
    let is_sound = Parser::new(options, Path::new("log")).parse(line.as_ref(), &mut keep).unwrap();
    (requests, is_sound)
}

/// The line's one request, by `format` or by detection.
#[track_caller]
fn one(format: &str, line: impl AsRef<[u8]>) -> OwnedRequest {
    let options = if format.is_empty() { Options::default() } else { Options::with_logformat(format).unwrap() };
    let (mut requests, is_sound) = parse(&options, &line);
    let text = String::from_utf8_lossy(line.as_ref());
    assert!(is_sound && requests.len() == 1, "{text}: {}", options.choices(Path::new("")).diagnose(&text));
    requests.remove(0)
}

#[test]
fn variations_of_native_give_the_same_request() {
    for (from, to) in [
        ("1600000000.250", "  1600000000.250123"),
        ("1600000000.250", "13/Sep/2020:14:26:40 +0200.250"),
        ("1600000000.250", "[13/Sep/2020:12:26:40.250]"),
        ("1600000000.250", "2020-09-13T12:26:40.250Z"),
        ("1600000000.250", "2020-09-13 07:26:40.250 -05:00"),
        ("1600000000.250", "1600000000250"),
        ("1600000000.250", "13-Sep-2020 12:26:40.250 UTC"),
        (" ", "\t"),
        (" - ", " "),
        (" - ", " Ann Lee "),
        (" - ", " x.test - "),
        ("HIER_DIRECT/10.9.9.9", "TIMEOUT_FIRSTUP_PARENT/"),
        ("text/css", "text/css; charset=utf-8"),
        ("text/css", r"text/css [Host: x.test\r\n] [HTTP/1.1 200 OK\r\n\r\n]"),
        ("text/css", "text/css \"Browser/2.0 (A; B)\" 17"),
        ("http://", "http://ann:s3cret@"),
    ] {
        assert_eq!(one("", NATIVE.replace(from, to)).get(), REQUEST, "{to}");
    }
}

#[test]
fn prefixes_and_wrappers_change_nothing() {
    let common =
        r#"10.1.1.1 - - [13/Sep/2020:12:26:40 +0000] "GET http://x.test/a.css HTTP/1.1" 200 4100 TCP_MISS:HIER_DIRECT"#;
    let of_common = Request { time_ms: 1_600_000_000_000, elapsed_ms: 0, content_type: "", ..REQUEST };
    let piped = (
        "%>a|%ts.%03tu|%tr|%Ss|%>Hs|%<st|%rm|%ru|%mt",
        "10.1.1.1|1600000000.250|31|TCP_MISS|200|4100|GET|http://x.test/a.css|text/css",
    );
    for ((format, line), expected) in [(("", NATIVE), REQUEST), (("", common), of_common), (piped, REQUEST)] {
        for prefix in [
            "",
            "<30>Sep  3 12:26:40 proxy (squid-2)[7]: ",
            "<30>1 2020-09-13T12:26:40.25Z proxy squid 7 - - ",
            "<30>1 2020-09-13T12:26:40.25Z - - - - [origin ip=\"10.0.0.1\"] \u{feff}",
            "2020-09-13T12:26:40+0000 proxy squid[7]: ",
            "1600000000.251000 proxy squid[7]: ",
            "2020-09-13T12:26:40.251000000Z stdout F ",
            "2020-09-13T12:26:40.251000000Z ",
            "squid-1  | ",
        ] {
            assert_eq!(one(format, format!("{prefix}{line}")).get(), expected, "{prefix}{line}");
        }
        let docker = serde_json::json!({"log": format!("{line}\n"), "stream": "stdout"});
        assert_eq!(one(format, docker.to_string()).get(), expected);
    }
    let repeated = format!("Sep 13 12:26:40 proxy squid[7]: message repeated 3 times: [ {NATIVE}]");
    assert_eq!(parse(&Options::default(), repeated).0.iter().map(OwnedRequest::get).collect::<Vec<_>>(), [REQUEST; 3]);
}

#[test]
fn web_servers_logs_are_cacheable() {
    let combined = r#"::1 - a b [13/Sep/2020:12:26:40 +0000] "GET /a b HTTP/2.0" 200 9 "-" "A "B" 404 1""#;
    let request = one("", combined);
    assert_eq!((request.get().url, request.get().bytes, request.get().is_cacheable()), ("/a b", 9, true));
    let vhost = r#"x.test:443 10.1.1.1 - - [13/Sep/2020:12:26:40 +0000] "GET /a HTTP/1.1" 304 - "-" "-""#;
    assert_eq!(one("", vhost).get().url, "https://x.test/a");
    assert!(!one("", r#"10.1.1.1 - - [13/Sep/2020:12:26:40 +0000] "-" 408 0"#).get().is_cacheable());
}

#[test]
fn urls_stay_intact() {
    for url in ["http://x.test/My DOCS/a b.pdf", "http://[::1]:81/é?a=b", "http://x.test/%41@b"] {
        let line = NATIVE.replace("http://x.test/a.css", url);
        assert_eq!(one("", &line).get().url, url);
        assert_eq!(one("", line.chars().map(|c| c as u8).collect::<Vec<_>>()).get().url, url);
    }
}

#[test]
fn a_url_may_end_in_white_space_that_is_no_blank() {
    for ending in ["\r", "\x0c"] {
        let line = NATIVE.replace("a.css - ", &format!("a.css{ending} {ending} - "));
        assert!(one("", line).get().url.starts_with(REQUEST.url));
    }
}

#[test]
fn what_no_cache_could_hold_is_still_a_request() {
    for middle in [
        "TCP_TUNNEL/200 77 CONNECT y.test:443",
        "NONE_NONE/400 77 NONE error:invalid-request",
        "NONE/000 0 - error:transaction-end-before-headers",
        "TAG_NONE/400 77 \x16\x03 %9C%01",
        "TCP_DENIED/403 77 GET http://x.test/",
        "TCP_DENIED_REPLY/200 77 GET http://x.test/",
        "UDP_MISS/000 0 ICP_QUERY http://x.test/",
        "TCP_MISS/200 77 PURGE http://x.test/",
        "TCP_MISS/200 77 GET http://x.test/find?",
        "TCP_MISS/200 77 GET http://proxy:3128/squid-internal-mgr/info",
        "TCP_MISS/200 77 GET cache_object://proxy/info",
    ] {
        assert!(!one("", format!("1600000000.250 1 pc {middle} - HIER_NONE/- -")).get().is_cacheable(), "{middle}");
    }
}

#[test]
fn only_a_whole_reply_gives_the_size() {
    for (outcome, size) in [("TCP_HIT/200", Some(4100)), ("TCP_MISS_ABORTED/200", None), ("TCP_INM_HIT/304", None)] {
        assert_eq!(one("", NATIVE.replace("TCP_MISS/200", outcome)).get().object_size(), size);
    }
}

#[test]
fn credentials_never_pass() {
    for query in ["password=x", "a=1&access_token=x", "X-Amz-Signature=x", "apiKey=x", "sig=x", "u=ftp://a:b@c/"] {
        assert_eq!(without_credentials(&format!("ftp://a:b@x.test/f?{query}"), &mut String::new()), "ftp://x.test/f?");
    }
    for url in ["http://x.test/a@b?monkey=1&design=2", "http://x.test?mail=a@b"] {
        assert_eq!(without_credentials(url, &mut String::new()), url);
    }
    assert_eq!(excerpt(b"cut http://a:b@x.test/?pwd=1 [Cookie: id=7"), "cut http://x.test/? [");
}

#[test]
fn the_second_part_of_inklings_format_names_queries_ranges_and_variants() {
    let line = |first: &str, second: &str| format!("{NATIVE} inkling1 {first} inkling2 {second} - - -");
    let query = line("- - - - - - - -", "00000000000000ff - - - - - - - -").replace("a.css", "a.css?q=private");
    assert_eq!(one("", query).get().url, "http://x.test/a.css?#00000000000000ff");

    let range = |origin: &str| {
        let text = line("100 - - - - - - -", &format!("- {origin} bytes%200-99/5000 %22v1%22 - - - - -"));
        let request = one("", text.replace("/200", "/206"));
        (request.get().object_size(), request.get().hints.fetches_whole)
    };
    assert_eq!([range("200"), range("206")], [(Some(5000), true), (Some(5000), false)]);

    for (vary, mark, is_exact) in [
        ("User-Agent", r#"user-agent="pip%2F24%20%7Ex""#, true),
        ("Origin", "origin", true),
        ("Accept,%20Cookie", r#"accept="*%2F*", cookie"#, false),
    ] {
        let request = one("", line(&format!("- - - - - {vary} - -"), "- 200 - - - - pip/24%20%7Ex */* -"));
        assert_eq!((request.get().hints.vary_mark, !request.get().hints.varies_by_unlogged), (mark, is_exact));
    }
}

#[test]
fn a_requests_own_headers_can_forbid_storing_or_a_hit() {
    let hints = |reply: &str, request: &str| {
        let line = format!("{NATIVE} inkling1 - {reply} - - - - - - inkling2 - 200 - - - - - - - {request}");
        let Hints { forbids_storing, is_reload, .. } = one("", line).get().hints;
        [forbids_storing, is_reload]
    };
    assert_eq!([hints("max-age=9", "- - B"), hints("public", "- - B")], [[true, false], [false, false]]);
    assert_eq!([hints("-", "no-cache - -"), hints("-", "- no-cache -")], [[false, true]; 2]);
}

#[test]
fn inklings_format_carries_hints() {
    let hints = |tail: &str| one("", format!("{NATIVE} inkling1 {tail}"));
    assert_eq!(hints("- - - - - - - -").get().hints, Hints { limit: Some(""), ..Hints::default() });
    assert_eq!(
        hints("3900 public,%20max-age=600 - - 100 Accept-Encoding gzip,%20br 16k").get().hints,
        Hints {
            content_length: Some(3900),
            fresh_seconds: Some(500),
            vary_mark: r#"accept-encoding="gzip,%20br""#,
            limit: Some("16k"),
            ..Hints::default()
        }
    );
    let dated = "- - Sun,%2013%20Sep%202020%2013:00:00%20GMT Sun,%2013%20Sep%202020%2012:00:00%20GMT - - - -";
    for (tail, fresh) in [(dated, 3600), ("- - 0 - - - - -", 0), ("- max-age=5,s-maxage=9 - - - - - -", 9)] {
        assert_eq!(hints(tail).get().hints.fresh_seconds, Some(fresh));
    }
    for tail in ["- Private - - - - - -", "- no-store - - - - - -", "- - - - - * - -"] {
        assert!(!hints(tail).get().is_cacheable());
    }
}

#[test]
fn glued_records_come_apart() {
    let common = r#"10.1.1.1 - - [13/Sep/2020:12:26:40 +0000] "GET /a HTTP/1.1" 200 41 TCP_MISS:HIER_DIRECT"#;
    let piped = ("%ts.%03tu | %>Hs | %<st | %rm | %ru | %mt", "1600000000.250 | 200 | 4 | GET | /a | text/css");
    for (format, line) in [("squid", NATIVE), ("common", common), piped] {
        let (requests, is_sound) = parse(&Options::with_logformat(format).unwrap(), line.repeat(3));
        assert!(is_sound, "{line}");
        assert_eq!(requests.iter().map(OwnedRequest::get).collect::<Vec<_>>(), [one(format, line).get(); 3]);
    }
    for cut in 1..NATIVE.find("text").unwrap() {
        let (requests, _) = parse(&Options::default(), format!("{}{NATIVE}", &NATIVE[..cut]));
        assert_eq!(requests.iter().map(OwnedRequest::get).collect::<Vec<_>>(), [REQUEST], "{cut}");
        assert!(parse(&Options::default(), &NATIVE[..cut]).0.is_empty(), "{cut}");
    }
}

#[test]
fn a_record_in_a_header_stays_text() {
    assert_eq!(one("", format!("{NATIVE} [X: {NATIVE}] [HTTP/1.1 200 OK]")).get(), REQUEST);
}

#[test]
fn any_logformat_compiles_to_a_parser() {
    for (format, line) in [
        (
            "logformat mine %{%Y-%m-%d}tg %{%H:%M:%S}tg.%03tu | %6tr | %-15>a | %Ss/%03>Hs | %8<st | %-5rm | %ru | %{User-Agent}>h | %mt",
            "2020-09-13 12:26:40.250 |     31 | 10.1.1.1        | TCP_MISS/200 |     4100 | GET   | http://x.test/a.css | A | B | text/css",
        ),
        (
            r#"{"t":%tS,"ms":%tr,"c":"%>a:%>p","ua":"%{User-Agent}>h","m":"%rm","u":"%ru","r":"%Ss","s":%>Hs,"b":%<st,"y":"%mt"}"#,
            r#"{"t":1600000000.219,"ms":31,"c":"10.1.1.1:5000","ua":"a\",\"m\":\"PUT","m":"GET","u":"http://x.test/a.css","r":"TCP_MISS","s":200,"b":4100,"y":"text/css"}"#,
        ),
        (
            "%ts%03tu,%tr,%>a,%ssl::>sni,%http::rm,%>rs://%>rd:%>rP%>rp,%Ss,%Hs,%<st,%{Content-Type}<h,100%%",
            "1600000000250,31,10.1.1.1,-,GET,http://x.test:80/a.css,TCP_MISS,200,4100,text/css;%20q=1,100%",
        ),
        (
            "[%{%a %b %e %T %Z %Y}tl] %.6tu %tr %>a %[un %/{Referer}>h %rm %#>ru %Ss %>Hs %<st %mt",
            "[Sun Sep 13 12:26:40 UTC 2020] 250999 31 10.1.1.1 Ann Lee \"a \\\" b\" GET http://x.test/a.css TCP_MISS 200 4100 text/css [A: b] [C: d]",
        ),
    ] {
        let content_type = if format.contains("User-Agent}>h |") { "B" } else { "text/css" };
        assert_eq!(one(format, line).get(), Request { content_type, ..REQUEST });
    }
}

#[test]
fn a_written_tab_stands_for_either() {
    for gap in ["\t", r"\t"] {
        let line = ["1600000000", "GET", "/a", "200", "5"].join(gap);
        assert_eq!(one(r"%ts\t%rm\t%ru\t%>Hs\t%<st", line).get().url, "/a");
    }
}

#[test]
fn a_bad_logformat_is_refused_by_its_code() {
    for (format, named) in [
        ("%ts %rm %ru %>Hs", "%<st"),
        ("%ts %rm %>Hs %<st", "%ru"),
        ("%{%H:%M}tl %rm %ru %>Hs %<st", "%ts"),
        ("%ts %rm %ru %>Hs %<st %zz", "%zz"),
        ("%ts %rm%ru %>Hs %<st", "nothing separates"),
        ("sqiud", "`squid`"),
    ] {
        let message = Options::with_logformat(format).unwrap_err().to_string();
        assert!(message.contains(named), "{message}");
    }
}

#[test]
fn a_wrong_format_is_named_by_its_field() {
    let custom = Options::with_logformat("%ts %rm %ru %>Hs %<st").unwrap();
    for (options, line, named) in [
        (&Options::default(), NATIVE.replace("4100", "4k"), "`4k` where the native format has the reply's size"),
        (&Options::default(), NATIVE.replace("4100", "4100 300"), "`300` where the native format has the method"),
        (&Options::default(), NATIVE.replace("1600000000.250", "01/02/2020 10:00:00"), "`01/02/2020`"),
        (&custom, "1600000000 GET /a ok 5".into(), "`ok` where the logformat has `%>Hs`"),
        (&custom, "1600000000 GET /a 17 200 5".into(), "`5` where the logformat has `no more fields`"),
    ] {
        assert!(parse(options, &line).0.is_empty(), "{line}");
        let problem = options.choices(Path::new("")).diagnose(&line);
        assert!(problem.contains(named), "{problem}");
    }
}

fn percent_escaped(text: &str) -> String {
    text.bytes()
        .map(|byte| if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!("%{byte:02X}") })
        .collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_escaping_gives_the_same_url(path in r#"[a-c%2~é"\\\[\]|,]{0,20}"#) {
        let url = format!("http://x.test/{path}");
        for (code, logged) in [
            ("%ru", url.clone()),
            ("%#>ru", percent_escaped(&url).replace("%3A%2F%2F", "://")),
            ("\"%ru\"", format!("\"{}\"", url.replace('\\', r"\\").replace('"', "\\\""))),
            ("[%ru]", format!("[{}]", url.replace('%', "%25").replace('\\', r"\\").replace('[', "%5b").replace(']', "%5d"))),
        ] {
            let request = one(&format!("%ts,%rm,{code},%>Hs,%<st"), format!("1600000000,GET,{logged},200,5"));
            prop_assert_eq!(request.get().url, &url);
        }
        let escaped = percent_escaped(&url);
        prop_assert_eq!(decode_url(escaped.as_bytes()), url);
    }

    #[test]
    fn fields_read_back_in_any_order(
        fields in Just(vec![
            ("%ts.%03tu", "1600000000.250"), ("%6tr", "    31"), ("%>a", "10.1.1.1"), ("%Ss/%03>Hs", "TCP_MISS/200"),
            ("%<st", "4100"), ("%-6rm", "GET   "), ("%ru", "http://x.test/a.css"), ("%mt", "text/css"), ("%<pt", "-"),
            ("\"%{User-Agent}>h\"", r#""A \"B\", 1 | 2""#), ("[%tl]", "[13/Sep/2020:12:26:40 +0000]"),
        ]).prop_shuffle(),
        gap in prop::sample::select(vec![" ", " | ", "|", ",", "\t", ";"]),
    ) {
        let (codes, values): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
        let request = one(&codes.join(gap), values.join(gap));
        prop_assert_eq!(request.get(), REQUEST);
    }

    #[test]
    fn damage_never_panics_or_leaks(edits in vec((0..NATIVE.len(), vec(any::<u8>(), 0..4)), 1..6)) {
        let mut line = NATIVE.replace("//", "//u:hunter2@").into_bytes();
        for (at, bytes) in edits {
            line.splice(at..=at, bytes);
        }
        for request in parse(&Options::default(), &line).0 {
            prop_assert!(!request.get().url.starts_with("http://u:hunter2@"));
        }
        prop_assert!(!excerpt(&line).contains(char::is_control));
    }

    #[test]
    fn any_text_is_a_logformat_or_an_error(extra in r#"(%|[-#\["'/0.9{}<>: é]|ts|tl|ru|h|note|ssl::){0,12}"#) {
        if let Ok(options) = Options::with_logformat(&format!("%ts %rm %ru %>Hs %<st {extra}")) {
            let (requests, _) = parse(&options, format!("1600000000 GET /a 200 5 {extra}"));
            prop_assert!(requests.iter().all(|request| request.get().bytes == 5));
        }
    }
}
