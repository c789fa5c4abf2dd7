//! Any bytes, as a squid.conf. No file is opened.
#![no_main]

use inkling::internals::squid::SquidConf;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(conf) = SquidConf::parse(data) else { return };
    let storage = conf.storage();
    assert!(conf.workers() > 0 && !storage.stores.is_empty());
    assert!(storage.used_bytes() <= storage.capacity_bytes());
    assert!(storage.stores.iter().all(|store| store.block_bytes > 0));
    for log in conf.access_logs() {
        assert!(conf.logformat(&log.format).is_none_or(|format| !format.contains('\n')));
    }
    std::hint::black_box((conf.ports(), conf.user(), conf.store_log()));
});
