//! Holds the source to the table in `docs/architecture.md`.

use std::fs;

use regex_lite::Regex;

#[test]
fn imports_point_down_the_table() {
    let [listed, imported] = [r"`src/(\w+)(?:/|\.rs)`", r"crate::(\w+)"].map(|pattern| Regex::new(pattern).unwrap());
    let page = include_str!("../../docs/architecture.md");
    let rows = page.lines().filter(|line| line.starts_with("| `src/"));
    let order: Vec<&str> =
        rows.flat_map(|row| listed.captures_iter(row)).map(|found| found.extract::<1>().1[0]).collect();
    let rank = |module: &str| {
        order.iter().position(|known| *known == module).unwrap_or_else(|| panic!("the table lacks `{module}`"))
    };

    let (source, mut imports) = (concat!(env!("CARGO_MANIFEST_DIR"), "/src/"), 0);
    for path in glob::glob(&format!("{}**/*.rs", glob::Pattern::escape(source))).unwrap().map(Result::unwrap) {
        let name = path.strip_prefix(source).unwrap().to_str().unwrap();
        if name == "lib.rs" || name.contains("tests") {
            continue;
        }
        // Tests may reach up, for a generated workload or a simulator.
        let text = fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let own = rank(name.split(['/', '.']).next().unwrap());
        for (_, [module]) in imported.captures_iter(code).map(|found| found.extract()) {
            assert!(module == "seeded" || rank(module) >= own, "{name} imports `{module}`, which stands above it");
            imports += 1;
        }
    }
    assert!(imports > 100, "only {imports} imports were found");
}
