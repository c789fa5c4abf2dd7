//! Any text, as the cache manager's `storedir` page.
#![no_main]

use inkling::internals::squid::Storage;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(storage) = Storage::parse(&String::from_utf8_lossy(data)) else { return };
    assert!(storage.workers > 0 && !storage.stores.is_empty());
    for store in &storage.stores {
        assert!(store.block_bytes > 0);
        assert!(store.capacity_bytes <= storage.capacity_bytes() && store.used_bytes <= storage.used_bytes());
    }
});
