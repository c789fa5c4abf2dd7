use std::fs;

use proptest::collection::vec;
use proptest::prelude::*;

use super::logs::AccessLog;
use super::*;
use crate::squid::{StoreType, seeded};

fn conf(text: &str) -> SquidConf {
    SquidConf::parse(text.as_bytes()).unwrap()
}

#[test]
fn an_empty_file_gives_squids_defaults() {
    let empty = conf("");
    let storage = empty.storage();
    assert_eq!((storage.stores[0].kind, storage.capacity_bytes()), (StoreType::Memory, 256 << 20));
    assert_eq!((storage.low_watermark, storage.max_object_bytes), (Some(0.9), Some(512 << 10)));
    assert_eq!(empty.access_logs()[0].path, Path::new(DEFAULT_ACCESS_LOG));
}

#[test]
fn finds_logs_in_both_syntaxes() {
    let conf = conf(
        "logformat mine %ts \"%rm \\\n# between\n   %ru\" #%>a\n\
         access_log /a\naccess_log daemon:/b mine !local # why\naccess_log stdio:\"/c d\" rotate=2 logformat=mine\n\
         access_log none robots\naccess_log udp://10.0.0.1:514\naccess_log syslog:daemon.info",
    );
    let log = |path: &str, format: &str, filtered| AccessLog { path: path.into(), format: format.into(), filtered };
    assert_eq!(conf.access_logs(), [log("/a", "squid", false), log("/b", "mine", true), log("/c d", "mine", false)]);
    assert_eq!(conf.logformat("mine").unwrap(), "%ts \"%rm %ru\" #%>a");
}

#[test]
fn hits_are_read_only_from_a_native_log_that_has_them_all() {
    for (text, found) in [
        ("access_log none inkling_port\naccess_log /a combined\naccess_log daemon:/b squid all", Some("/b")),
        ("access_log /a\naccess_log none robots", Some("/a")),
        ("access_log none robots\naccess_log /a", None),
        ("access_log /a squid !local", None),
        ("http_port 3128", Some("/var/log/squid/access.log")),
        ("logformat squid %ru", None),
        ("logformat squid %ru\naccess_log /a", None),
        ("access_log stdio:/dev/stdout\naccess_log syslog:daemon.info", None),
        ("workers 2\naccess_log /a", Some("/a")),
        ("workers 2\naccess_log /a${process_number}", None),
    ] {
        assert_eq!(conf(text).hit_log().as_deref(), found.map(Path::new), "{text}");
    }
}

#[test]
fn a_store_takes_the_policy_that_stands_before_it() {
    let (disk, memory) = ("cache_replacement_policy heap GDSF", "memory_replacement_policy heap LFUDA");
    let store = "cache_dir ufs /cache 100 16 256";
    for (lines, policy) in [
        (&[disk, memory, store][..], "gdsf"),
        (&[store, disk, memory], "lru"),
        (&[disk, "cache_replacement_policy heap LRU", store], "lru"),
        (&[disk, memory], "lfuda"),
    ] {
        assert_eq!(conf(&lines.join("\n")).replacement_policy(), policy, "{lines:?}");
    }
}

#[test]
fn each_worker_has_its_own_stores() {
    let storage = conf(
        "workers 2\nmaximum_object_size 1 GB\ncache_swap_low 80\ncache_dir rock /shared 100 slot-size=4096\n\
         cache_dir aufs /own${process_number} 10 16 256\n\
         if ${process_number} = 2\ncache_dir ufs /second 1 16 256\nelse\ncache_mem 0 MB\nendif",
    )
    .storage();
    let paths: Vec<_> = storage.stores.iter().map(|store| store.path.as_str()).collect();
    assert_eq!(paths, ["/shared", "/own1", "/own2", "/second"]);
    assert_eq!((storage.capacity_bytes(), storage.stores[0].block_bytes), (121 << 20, 4096));
    assert_eq!((storage.low_watermark, storage.max_object_bytes), (Some(0.8), Some(1 << 30)));
}

#[test]
fn follows_includes_in_order_and_names_a_loop() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("main", &format!("http_port 1\ninclude {}/*.conf\nhttp_port 4", folder.path().display()));
    write("b.conf", "http_port 3");
    write("a.conf", "http_port 2");
    write(".hidden.conf", "http_port 9");
    assert_eq!(SquidConf::read(&folder.path().join("main")).unwrap().ports(), ["1", "2", "3", "4"]);

    write("a.conf", "include main");
    assert!(SquidConf::read(&folder.path().join("main")).unwrap_err().to_string().contains("include itself"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_way_a_file_is_saved_changes_nothing(lines in vec(("x[a-z_]{1,9}", vec("[a-zé/=]{1,9}", 1..4)), 1..8)) {
        let text = |gap: &str, end: &str| -> String {
            lines.iter().map(|(name, words)| format!("{name} {}{end}", words.join(gap))).collect()
        };
        let plain = text(" ", "\n");
        for bytes in [
            plain.clone().into_bytes(),
            format!("\u{feff}{}", text("\t", " # note\r\n\r\n")).into_bytes(),
            text(" \\\r\n# aside\n  ", "\n").into_bytes(),
            format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            plain.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            plain.chars().map(|c| c as u8).collect(),
        ] {
            let read = SquidConf::parse(&bytes).unwrap().directives;
            prop_assert_eq!(&read.iter().map(|line| (line.name.clone(), line.words())).collect::<Vec<_>>(), &lines);
        }
    }

    #[test]
    fn nonsense_is_refused_or_usable(
        text in "((if|else|endif|workers|cache_dir|cache_mem|access_log|rock|true|[0-9]{1,22}|[\"\\\\#=é])[ \n]){0,30}"
    ) {
        if let Ok(conf) = SquidConf::parse(text.as_bytes()) {
            prop_assert!(!conf.storage().stores.is_empty() && conf.workers() > 0);
            prop_assert!(conf.access_logs().len() <= text.matches("access_log").count().max(1));
        }
    }
}
