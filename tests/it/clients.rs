//! Real package clients fetch a new file at most once more than through a stock Squid.

use std::fs;
use std::path::Path;
use std::process::Command;

use inkling::internals::lab::{Lab, Reply, Setup};

use crate::support::{lab, skip};
use crate::traffic::{ONCE, trained};

const RUNS: u32 = 5;
const WHEEL: &str = "mkdir demo-1.0.dist-info && cd demo-1.0.dist-info &&
    printf 'Metadata-Version: 2.1\\nName: demo\\nVersion: 1.0\\n' > METADATA && printf 'Wheel-Version: 1.0\\n' > WHEEL &&
    cp ../noise . && cd .. && python3 -m zipfile -c file demo-1.0.dist-info";
const TARBALL: &str = r#"mkdir package && cp noise package &&
    echo '{"name": "demo", "version": "1.0.0"}' > package/package.json && tar czf file package"#;

/// The program, the file's name, how it is made, and how it is fetched.
const CLIENTS: [[&str; 4]; 4] = [
    [
        "/usr/lib/apt/apt-helper",
        "demo_1.0_all.deb",
        "cp noise file",
        "/usr/lib/apt/apt-helper -o Acquire::http::Proxy=$PROXY -o APT::Sandbox::User=$(id -un) download-file $URL got",
    ],
    [
        "pip",
        "demo-1.0-py3-none-any.whl",
        WHEEL,
        "pip download --isolated --no-index --no-deps --no-cache-dir --disable-pip-version-check --proxy $PROXY $URL",
    ],
    [
        "npm",
        "demo-1.0.0.tgz",
        TARBALL,
        "npm install --prefix . --cache cache --no-audit --no-fund --no-update-notifier \
         --registry http://h.test/ --proxy $PROXY $URL",
    ],
    [
        "curl",
        "update.cab",
        "cp noise file",
        "for at in 1 2 3 4; do curl -qsSf -x $PROXY -r ${at}0000-${at}9999 -o got $URL; done",
    ],
];

pub fn shell(folder: &Path, script: &str, variables: &[(&str, &str)]) -> Result<(), String> {
    let mut shell = Command::new("sh");
    shell.args(["-ec", script]).current_dir(folder).envs(variables.iter().copied());
    let is_about_proxies = |name: &String| name.to_lowercase().ends_with("_proxy");
    std::env::vars().map(|(name, _)| name).filter(is_about_proxies).for_each(|name| _ = shell.env_remove(name));
    let output = shell.output().unwrap();
    if output.status.success() { Ok(()) } else { Err(format!("{script}: {}", String::from_utf8_lossy(&output.stderr))) }
}

/// How often the origin sends a file that several new machines fetch in turn.
fn fetches(lab: &Lab, url: &str, content: &[u8], script: &str) -> u64 {
    lab.origin.publish(url, Reply::sized(0), content);
    for _ in 0..RUNS {
        let (folder, proxy) = (tempfile::tempdir().unwrap(), format!("http://{}", lab.proxy));
        shell(folder.path(), script, &[("URL", url), ("PROXY", &proxy)]).unwrap();
    }
    lab.origin.fetches(url)
}

#[test]
fn a_new_file_is_fetched_at_most_once_more() {
    let setup = Setup { extra: "range_offset_limit none\nquick_abort_min -1 KB".into(), ..Setup::default() };
    let (stock, (steered, mut daemon)) = (lab(Setup { inkling: false, ..setup.clone() }), trained(setup));
    let noise: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(80_000).collect();
    for [program, name, make, script] in CLIENTS {
        let (folder, url) = (tempfile::tempdir().unwrap(), format!("{ONCE}/{name}"));
        if shell(folder.path(), &format!("command -v {program}"), &[]).is_err() {
            skip(&format!("needs {program}"));
            continue;
        }
        fs::write(folder.path().join("noise"), &noise).unwrap();
        shell(folder.path(), make, &[]).unwrap();
        let content = fs::read(folder.path().join("file")).unwrap();
        let limit = daemon.client.limit(&format!("{ONCE}/other-{name}")).unwrap();
        assert!(!limit.allows(content.len() as u64), "such a file should be refused at first, not get {limit}");

        let [usual, with_inkling] = [&stock, &steered].map(|lab| fetches(lab, &url, &content, script));
        println!("{program}: {usual} fetches through a stock Squid, {with_inkling} with Inkling");
        assert!(usual > 0 && with_inkling <= usual + 1, "{program}: {with_inkling} fetches against {usual}");
    }
}
