//! A signature is access control, which a store ID must not get round.

use inkling::internals::lab::{Reply, Setup};

use super::{FILES, Proxy};

const SIGNED: &str = "http://cdn.example/blobs/#?Expires={}&Signature=f{}";

fn without_lifetime() -> Reply {
    Reply { states_lifetime: false, ..Reply::sized(0) }
}

/// The origin refuses a signature that is forged, and one that was good but has expired.
fn assert_origin_judges(proxy: &mut Proxy) {
    let refusal = Reply { status: 403, is_bare: true, ..Reply::sized(0) };
    for (file, headers) in [&[][..], &["Cache-Control: max-stale"], &["If-None-Match: \"0\""]].into_iter().enumerate() {
        proxy.check(&SIGNED.replace('#', &file.to_string()), &refusal, "forged", headers);
    }
    proxy.check("http://cdn.example/blobs/5?Expires=1&Signature=f{}", &refusal, "expired", &[]);
}

#[test]
fn without_a_lifetime_they_are_joined_and_the_origin_judges_each() {
    let mut proxy = Proxy::with_aliases();
    proxy.teach(SIGNED, &without_lifetime());
    let revalidations = proxy.lab.origin.revalidations();
    assert_eq!(proxy.rounds(1, SIGNED, &without_lifetime()), FILES);
    assert_eq!(proxy.lab.origin.revalidations() - revalidations, u64::from(FILES));
    assert_origin_judges(&mut proxy);

    let url = "http://cdn.example/blobs/7?Expires=9&Signature=good";
    assert!(proxy.check(url, &without_lifetime(), "file 7", &[]));
    proxy.check(url, &Reply { status: 403, is_bare: true, ..Reply::sized(0) }, "expired", &[]);
    proxy.lab.skip_seconds(2).unwrap();
    proxy.check(&SIGNED.replace('#', "8"), &Reply { status: 503, is_bare: true, ..Reply::sized(0) }, "down", &[]);
    proxy.settle();
    assert_eq!(proxy.rules(&["active"])[0]["kind"], "signature");
}

#[test]
fn with_a_lifetime_they_are_only_proposed() {
    let mut proxy = Proxy::with_aliases();
    assert_eq!(proxy.rounds(7, SIGNED, &Reply::sized(0)), 0);
    assert_origin_judges(&mut proxy);
    proxy.rules(&["proposed"]);
    assert!(proxy.command(&["show", "1"])[0]["risk"].as_str().unwrap().contains("forged"));
    proxy.decide(&["approve", "1"], 1);
    assert_eq!(proxy.rounds(2, SIGNED, &Reply::sized(0)), FILES);
}

#[test]
fn a_lifetime_that_appears_later_ends_the_joining() {
    let mut proxy = Proxy::with_aliases();
    proxy.teach(SIGNED, &without_lifetime());
    let teaching = proxy.lab.read("squid.conf");
    let unheard =
        teaching.replace("access_log none inkling_port", "acl quiet req_header X-Quiet .\naccess_log none quiet");
    proxy.lab.write("squid.conf", &format!("acl port myportname inkling\naccess_log none port\n{unheard}")).unwrap();
    proxy.lab.start_squid().unwrap();
    let (url, refusal) = (SIGNED.replace('#', "1"), Reply { status: 403, is_bare: true, ..Reply::sized(0) });
    proxy.check(&url, &Reply { version: 1, ..Reply::sized(0) }, "file 1", &["X-Quiet: 1"]);
    proxy.check(&url, &refusal, "forged", &["X-Quiet: 1"]);
    proxy.rules(&["active"]);

    // One that comes with a 304 is in no stored header, so only the daemon can act on it.
    assert!(proxy.check(&SIGNED.replace('#', "0"), &Reply::sized(0), "file 0", &[]));
    proxy.rules(&["proposed"]);
    assert_origin_judges(&mut proxy);
}

#[test]
fn a_redirect_to_a_signed_url_of_the_same_path_does_not_loop() {
    let mut proxy = Proxy::with_aliases();
    proxy.teach(SIGNED, &without_lifetime());
    let target = "http://cdn.example/blobs/1?Expires=9&Signature=fresh";
    for status in [301, 302, 307] {
        let redirect = Reply { status, version: 9, headers: format!("Location: {target}\r\n"), ..Reply::sized(0) };
        for url in ["http://registry.example/blobs/1", &SIGNED.replace('#', "1")] {
            proxy.check(&url.replace("registry", &format!("registry{status}")), &redirect, "moved", &[]);
            proxy.check(target, &without_lifetime(), "file 1", &[]);
        }
    }
}

#[test]
fn they_are_not_joined_where_clients_share_fetches() {
    let mut proxy =
        Proxy::start(Setup { aliases: true, extra: "collapsed_forwarding on".into(), ..Setup::default() }, "");
    assert_eq!(proxy.rounds(7, SIGNED, &without_lifetime()), 0);
    assert!(proxy.settle()["notes"].to_string().contains("signed URLs are not joined"));
}
