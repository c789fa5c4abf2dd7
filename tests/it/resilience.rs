//! Whatever happens to the real daemon, a real Squid serves on.

use inkling::internals::lab::{Lab, Reply, Setup};

use crate::support::{is_stored, lab, wait_until};

const REFUSING: &str = "mode = 'admit'\nnever_store = ['refused.test']";

fn stores_a_refused_url(lab: &mut Lab) -> bool {
    is_stored(lab, &format!("http://refused.test/{}", lab.origin.requests()), &Reply::sized(3000))
}

#[test]
fn no_request_fails_while_the_daemon_is_late_frozen_killed_or_stopped() {
    // The product's own deadline. A busy machine may miss it now and then, so refusals are waited for.
    let mut lab = lab(Setup { helper_deadline_ms: 50, ..Setup::default() });
    let is_stock = |lab: &mut Lab| (0..20).all(|_| stores_a_refused_url(lab));
    let steers_again = |lab: &mut Lab| wait_until("refusals hold", || !stores_a_refused_url(lab));
    assert!(is_stock(&mut lab));

    let daemon = lab.start_daemon(REFUSING).unwrap();
    steers_again(&mut lab);
    daemon.freeze().unwrap();
    assert!(is_stock(&mut lab));
    daemon.thaw().unwrap();
    steers_again(&mut lab);
    daemon.kill();
    assert!(is_stock(&mut lab));

    let daemon = lab.start_daemon(REFUSING).unwrap();
    steers_again(&mut lab);
    assert!(daemon.stop().unwrap().success());
    assert!(is_stock(&mut lab));
    assert!(!lab.read("cache.log").contains("exited"), "the helper stayed alive");
}

#[test]
fn the_daemon_refuses_only_what_is_new_and_never_while_observing() {
    let mut lab = lab(Setup::default());
    let (url, reply) = ("http://refused.test/early", Reply::sized(3000));
    let observer = lab.start_daemon(&REFUSING.replace("admit", "observe")).unwrap();
    assert!(is_stored(&mut lab, url, &reply));
    observer.stop().unwrap();

    let _daemon = lab.start_daemon(REFUSING).unwrap();
    assert!(!stores_a_refused_url(&mut lab));
    assert!(lab.get(url, &reply).unwrap().hit);
    assert!(is_stored(&mut lab, "http://other.test/", &reply), "without a model, all else is admitted");
}
