//! Mirrors are joined only once they are approved.

use std::fs;

use inkling::internals::lab::Reply;

use super::{FILES, Proxy};
use crate::clients::shell;
use crate::support::skip;

const MIRRORS: [&str; 3] = ["http://a.example/debian", "http://b.example/debian", "http://c.example/pub/debian"];

fn taught(mirrors: &[&str]) -> Proxy {
    let mut proxy = Proxy::with_aliases();
    for mirror in mirrors {
        assert_eq!(proxy.rounds(1, &format!("{mirror}/pool/p#/p#_1.0_all.deb"), &Reply::sized(0)), 0);
    }
    proxy
}

#[test]
fn a_host_that_imitates_a_mirror_gains_nothing_by_it() {
    let mut proxy = taught(&[MIRRORS[0], MIRRORS[1], "http://imitator.example/debian"]);
    let rules = proxy.rules(&["proposed"; 3]);
    let honest = rules.iter().find(|rule| !rule.to_string().contains("imitator")).unwrap();
    proxy.decide(&["approve", &honest["number"].to_string()], 1);
    proxy.get("http://imitator.example/debian/pool/new_1.0_all.deb", "poison");
    let hits = [MIRRORS[0], MIRRORS[1]].map(|mirror| proxy.get(&format!("{mirror}/pool/new_1.0_all.deb"), "genuine"));
    assert_eq!(hits, [false, true]);
}

#[test]
fn an_audit_retires_approved_mirrors_that_differ_with_all_that_they_stored() {
    let mut proxy = taught(&MIRRORS[..2]);
    proxy.rules(&["proposed"]);
    proxy.decide(&["approve", "1"], 1);
    let url = |mirror: usize, n: u32| format!("{}/pool/q_{n}_all.deb", MIRRORS[mirror]);
    for n in 0..50 {
        proxy.get(&url(0, n), "one build");
        proxy.settle();
        proxy.ask(&url(1, n), &Reply::sized(0), "another", &[]);
    }
    proxy.settle();
    proxy.rules(&["retired"]);
    (0..FILES).for_each(|n| _ = proxy.get(&url(1, n), "another"));
}

/// Each mirror has the same three packages, and an index with a remark of its own.
const REPOSITORY: &str = r#"
    for name in one two three; do
        mkdir -p $name/DEBIAN pool && chmod 755 $name/DEBIAN
        printf 'Package: %s\nVersion: 1.0\nArchitecture: all\nMaintainer: Inkling\nDescription: test\n' $name > $name/DEBIAN/control
        file=pool/${name}_1.0_all.deb && dpkg-deb -b $name $file
        cat $name/DEBIAN/control >> Packages
        printf 'Filename: %s\nSize: %s\nSHA256: %s\nRemark: MIRROR\n\n' $file $(wc -c < $file) $(sha256sum $file | cut -c-64) >> Packages
    done"#;
const APT: &str = r#"
    mkdir -p state/lists/partial cache none && touch status && echo "deb [trusted=yes] $MIRROR ./" > sources.list
    cat > apt.conf <<END
Dir::Etc "$PWD"; Dir::Etc::Parts "none"; Dir::Etc::SourceParts "none"; Dir::State "$PWD/state"; Dir::Cache "$PWD/cache";
Dir::State::status "$PWD/status"; Acquire::http::Proxy "$PROXY"; APT::Sandbox::User "$(id -un)";
Acquire::Languages "none";
END
    export APT_CONFIG=$PWD/apt.conf
    apt-get update && apt-cache show one | grep -qx "Remark: $MIRROR" && apt-get download one two three"#;

#[test]
fn apt_through_three_approved_mirrors_fetches_each_package_once_and_each_index_from_its_own() {
    let repository = tempfile::tempdir().unwrap();
    if shell(repository.path(), "command -v apt-get dpkg-deb", &[]).is_err() {
        return skip("needs apt-get");
    }
    shell(repository.path(), REPOSITORY, &[]).unwrap();
    let mut proxy = taught(&MIRRORS);
    proxy.rules(&["proposed"; 3]);
    proxy.decide(&["approve", "1", "2", "3"], 3);
    let (origin, read) = (&proxy.lab.origin, |name: &str| fs::read(repository.path().join(name)).unwrap());
    let packages = ["one", "two", "three"].map(|name| format!("pool/{name}_1.0_all.deb"));
    let compressed = ["xz", "bz2", "lzma", "gz", "lz4", "zst"].map(|ending| format!("Packages.{ending}"));
    for mirror in MIRRORS {
        let index = String::from_utf8(read("Packages")).unwrap().replace("MIRROR", mirror);
        origin.publish(&format!("{mirror}/./Packages"), Reply::sized(0), index.as_bytes());
        for absent in ["InRelease", "Release"].into_iter().map(String::from).chain(compressed.clone()) {
            origin.publish(&format!("{mirror}/./{absent}"), Reply { status: 404, ..Reply::sized(0) }, b"");
        }
        packages.iter().for_each(|file| origin.publish(&format!("{mirror}/{file}"), Reply::sized(0), &read(file)));
        let (machine, address) = (tempfile::tempdir().unwrap(), format!("http://{}", proxy.lab.proxy));
        shell(machine.path(), APT, &[("MIRROR", mirror), ("PROXY", &address)]).unwrap();
    }
    for file in packages {
        assert_eq!(MIRRORS.map(|mirror| origin.fetches(&format!("{mirror}/{file}"))), [1, 0, 0], "{file}");
    }
}
