//! The structure of the pages that the daemon has read.

use std::borrow::Cow;

use anyhow::Result;

use super::{Limits, Store};
use crate::features::{RoughStructure, Structure, Structures, UrlKey};
use crate::model::{Examples, ModelKind};

/// About 8 MB.
const MAX_READINGS: i64 = 250_000;
const _: () = assert!(MAX_READINGS as usize >= Structures::MAX_PAGES, "a restart must find what memory held");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PageReading {
    pub url: UrlKey,
    /// The time of the request after which it was read.
    pub requested_ms: i64,
    pub structure: Structure,
}

impl Store {
    pub fn add_page_readings(&mut self, readings: &[PageReading]) -> Result<()> {
        self.bound_wal(Limits::MAX_WAL_SIZE)?;
        self.write(|db| {
            let mut insert = db.prepare_cached(
                "INSERT INTO page_structures (url_key, requested_ms, links, images, scripts, text_bytes)
                 VALUES (?, ?, ?, ?, ?, ?)",
            )?;
            for &PageReading { url, requested_ms, structure: Structure { links, images, scripts, text_bytes } } in
                readings
            {
                insert.execute((url.0, requested_ms, links, images, scripts, text_bytes))?;
            }
            db.execute(
                "DELETE FROM page_structures WHERE id <= (SELECT max(id) FROM page_structures) - ?",
                [MAX_READINGS],
            )?;
            Ok(())
        })
    }

    /// The latest reading of each page, if this kind of model has a use for them.
    pub fn structures_for(&self, kind: ModelKind) -> Result<Structures> {
        let mut structures = Structures::default();
        if kind.reads_pages() {
            self.page_readings(|reading| structures.set(reading.url, reading.structure.into()))?;
        }
        Ok(structures)
    }

    /// Gives each example the structure of the copy that served it, if this kind of model has a use for that.
    ///
    /// A reading never reaches back before the request that it followed. A page that was read only at a later
    /// request would otherwise give away that there was one.
    pub fn with_structures<'a>(&self, examples: &'a Examples, kind: ModelKind) -> Result<Cow<'a, Examples>> {
        let (mut examples, mut readings) = (Cow::Borrowed(examples), Vec::<((UrlKey, i64), RoughStructure)>::new());
        if !kind.reads_pages() {
            return Ok(examples);
        }
        self.page_readings(|reading| readings.push(((reading.url, reading.requested_ms), reading.structure.into())))?;
        readings.sort_by_key(|reading| reading.0);
        for features in examples.to_mut().rows.iter_mut().map(|example| &mut example.features) {
            let url = features.history.url;
            let earlier = &readings[..readings.partition_point(|reading| reading.0 <= (url, features.now().time_ms))];
            if let Some(&(_, structure)) = earlier.last().filter(|((of, _), _)| *of == url) {
                features.structure = structure;
            }
        }
        Ok(examples)
    }

    /// Oldest first.
    fn page_readings(&self, mut each: impl FnMut(PageReading)) -> Result<()> {
        self.read(|db| {
            let sql =
                "SELECT url_key, requested_ms, links, images, scripts, text_bytes FROM page_structures ORDER BY id";
            let mut statement = db.prepare(sql)?;
            for row in statement.query_map([], |row| row.try_into())? {
                let (url, requested_ms, links, images, scripts, text_bytes) = row?;
                each(PageReading {
                    url: UrlKey(url),
                    requested_ms,
                    structure: Structure { links, images, scripts, text_bytes },
                });
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Access, Tracker, Window};
    use crate::model::Collector;
    use crate::store::Sweeper;
    use crate::store::request_row::first_id;

    fn reading(url: i64, requested_ms: i64, links: u32) -> PageReading {
        PageReading { url: UrlKey(url), requested_ms, structure: Structure { links, ..Structure::default() } }
    }

    fn urls(store: &Store) -> Vec<i64> {
        let mut urls = Vec::new();
        store.page_readings(|reading| urls.push(reading.url.0)).unwrap();
        urls
    }

    #[test]
    fn an_example_gets_no_reading_that_a_later_request_led_to() {
        let folder = tempfile::TempDir::new().unwrap();
        let mut store = Store::open(&folder.path().join("inkling.db")).unwrap();
        store.add_page_readings(&[reading(1, 20, 5), reading(1, 40, 9)]).unwrap();
        let (mut tracker, mut collector) = (Tracker::new(Window::default(), 10), Collector::new());
        for (url, time_ms) in [(1, 10), (1, 20), (1, 30), (1, 40), (2, 50)] {
            collector.observe(&tracker.observe(&Access { url: UrlKey(url), time_ms, ..Access::default() }));
        }
        let examples = store.with_structures(collector.examples(), ModelKind::ObjectFeatures).unwrap();
        let links = |structure: RoughStructure| structure.get().map(|structure| structure.links);
        let found: Vec<_> = examples.rows.iter().map(|example| links(example.features.structure)).collect();
        assert_eq!(found, [None, Some(5), Some(5), Some(9), None]);

        let latest = |kind| store.structures_for(kind).unwrap().get(UrlKey(1)).and_then(links);
        assert_eq!([ModelKind::ObjectFeatures, ModelKind::Hazard].map(latest), [Some(9), None]);
    }

    #[test]
    fn readings_expire_with_the_requests() {
        let (folder, day_ms) = (tempfile::TempDir::new().unwrap(), 86_400_000);
        let mut store = Store::open(&folder.path().join("inkling.db")).unwrap();
        store.db.execute("INSERT INTO requests (id) VALUES (?), (?)", [day_ms, 40 * day_ms].map(first_id)).unwrap();
        store.add_page_readings(&[reading(1, day_ms, 0), reading(2, 40 * day_ms, 0)]).unwrap();
        let mut sweeper = Sweeper::default();
        sweeper.plan(&store, Limits { retention_days: 30, max_size: 1 << 30, max_urls: 10 }, 40 * day_ms).unwrap();
        while !sweeper.is_idle() {
            sweeper.step(&mut store).unwrap();
        }
        assert_eq!(urls(&store), [2]);
    }

    #[test]
    fn the_oldest_readings_make_room() {
        let folder = tempfile::TempDir::new().unwrap();
        let mut store = Store::open(&folder.path().join("inkling.db")).unwrap();
        store.add_page_readings(&[reading(1, 0, 0), reading(2, 0, 0)]).unwrap();
        store.db.execute("UPDATE page_structures SET id = ? WHERE url_key = 2", [MAX_READINGS]).unwrap();
        store.add_page_readings(&[reading(3, 0, 0)]).unwrap();
        assert_eq!(urls(&store), [2, 3]);
    }
}
