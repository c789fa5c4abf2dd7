//! Which file holds which object. `store.log` says that an object was dropped by naming its file.

use super::budget::BYTES_PER_MAP_ENTRY;
use crate::features::{KeyMap, ShardKey, Sharded, UrlKey};

/// A store's number, and a file's in it.
pub type File = (u16, u32);

impl ShardKey for File {
    fn shard(&self) -> u8 {
        self.1 as u8
    }
}

#[derive(Default)]
pub struct StoreFiles {
    urls: Sharded<KeyMap<File, UrlKey>>,
    files: Sharded<KeyMap<UrlKey, File>>,
    count: u64,
}

impl StoreFiles {
    pub fn bytes(&self) -> u64 {
        self.count * 2 * BYTES_PER_MAP_ENTRY
    }

    pub fn note(&mut self, url: UrlKey, file: File) {
        self.url_in(file).into_iter().chain([url]).for_each(|outdated| self.forget(outdated));
        self.urls.of_mut(file).insert(file, url);
        self.files.of_mut(url).insert(url, file);
        self.count += 1;
    }

    pub fn url_in(&self, file: File) -> Option<UrlKey> {
        self.urls.of(file).get(&file).copied()
    }

    pub fn forget(&mut self, url: UrlKey) {
        if self.count > 0
            && let Some(file) = self.files.of_mut(url).remove(&url)
        {
            self.urls.of_mut(file).remove(&file);
            self.count -= 1;
        }
    }
}
