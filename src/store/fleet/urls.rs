//! What is known of each URL, as the `urls` view has it.

use anyhow::Result;

use crate::store::Store;

pub struct UrlFeatures {
    pub url_key: i64,
    pub url: String,
    pub host: String,
    pub content_type: String,
    pub first_seen_ms: i64,
    pub last_seen_ms: i64,
    pub size_bytes: Option<i64>,
    pub fetch_ms: Option<i64>,
    pub requests: i64,
    pub window_requests: i64,
    pub clients: i64,
    pub hits: i64,
    pub bytes: i64,
    pub last_gap_seconds: Option<f64>,
    pub score: Option<f64>,
    pub held: bool,
}

const SQL: &str = "SELECT url_key, url, coalesce(host, ''), coalesce(content_type, ''), first_seen_ms, last_seen_ms,
                          size_bytes, fetch_ms, requests, window_requests, clients, hits, CAST(bytes AS INTEGER),
                          last_gap_seconds, return_chance, coalesce(held, 0)
                   FROM url_features LEFT JOIN url_scores USING (url_key) ORDER BY last_seen_ms, url_key";

impl Store {
    /// In the order of their latest requests.
    pub fn url_features(&self, mut each: impl FnMut(UrlFeatures) -> Result<()>) -> Result<()> {
        self.read(|db| {
            let mut statement = db.prepare(SQL)?;
            let mut rows = statement.query([])?;
            while let Some(row) = rows.next()? {
                each(UrlFeatures {
                    url_key: row.get(0)?,
                    url: row.get(1)?,
                    host: row.get(2)?,
                    content_type: row.get(3)?,
                    first_seen_ms: row.get(4)?,
                    last_seen_ms: row.get(5)?,
                    size_bytes: row.get(6)?,
                    fetch_ms: row.get(7)?,
                    requests: row.get(8)?,
                    window_requests: row.get(9)?,
                    clients: row.get(10)?,
                    hits: row.get(11)?,
                    bytes: row.get(12)?,
                    last_gap_seconds: row.get(13)?,
                    score: row.get(14)?,
                    held: row.get(15)?,
                })?;
            }
            Ok(())
        })
    }
}
