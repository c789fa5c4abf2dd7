//! What an administrator meets in the `sqlite3` shell.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::site::{DB, Site, line};
use crate::support::wait_until;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

fn shell(site: &Site, sql: &str) -> Vec<String> {
    let arguments = ["-init", "/dev/null", "-bail", "-readonly", DB, sql];
    let output = Command::new("sqlite3").args(arguments).current_dir(site.folder()).output().expect("install sqlite3");
    assert!(output.status.success(), "{sql}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().lines().map(Into::into).collect()
}

fn tables_and_views(site: &Site) -> Vec<String> {
    shell(site, "SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite_%'")
}

#[test]
fn every_query_and_view_gives_rows_in_the_stock_shell_while_the_daemon_runs() {
    let site = Site::ingested(6000);
    site.json(&["train"]);
    let _daemon = site.daemon("");
    site.append(&line(1_736_726_400_000, 0));
    site.wait_for_requests(6001);
    wait_until("the gain is saved", || site.number("SELECT count(*) FROM gain_totals") > Some(0));

    let readme = fs::read_to_string(Path::new(PROJECT).join("docs/sql.md")).unwrap();
    let queries: Vec<_> = fs::read_dir(Path::new(PROJECT).join("sql/queries")).unwrap().map(Result::unwrap).collect();
    assert!(queries.len() >= 12);
    for query in queries {
        let name = query.file_name().into_string().unwrap();
        assert!(!shell(&site, &format!(".read '{}'", query.path().display())).is_empty(), "{name} gave no rows");
        assert!(readme.contains(&format!("`{name}`")), "docs/sql.md does not list {name}");
    }
    // A native log shows no variants, no aliases and no pages.
    let stay_empty = ["held_variants", "alias_rules", "alias_files", "page_structures"];
    for name in tables_and_views(&site).into_iter().filter(|name| !stay_empty.contains(&name.as_str())) {
        assert_eq!(shell(&site, &format!("SELECT * FROM {name} LIMIT 1")).len(), 1, "{name}");
    }
    let totals = ["count(*) FROM request_log", "sum(requests) FROM host_traffic", "sum(requests) FROM hourly_traffic"];
    assert_eq!(totals.map(|total| shell(&site, &format!("SELECT {total}")).concat()), ["6001"; 3]);
}

#[test]
fn every_table_view_and_column_is_documented() {
    let site = Site::ingested(10);
    let page = fs::read_to_string(Path::new(PROJECT).join("docs/sql.md")).unwrap();
    for name in tables_and_views(&site) {
        let quoted = format!("`{name}`");
        let is_about_it = |section: &&str| section.lines().next().is_some_and(|heading| heading.contains(&quoted));
        let section = page.split("\n### ").skip(1).find(is_about_it).unwrap_or_else(|| panic!("no section on {name}"));
        for column in shell(&site, &format!("SELECT name FROM pragma_table_info('{name}')")) {
            assert!(section.contains(&format!("`{column}`")), "{name}.{column} is not documented");
        }
    }
}
