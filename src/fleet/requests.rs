//! How a request is laid out in the fleet's `requests` table.

use anyhow::Result;

use super::client::Results;
use super::rows::{Rows, hour_of};
use crate::features::ContentKind;
use crate::report::Class;
use crate::store::fleet::Record;

/// What `write` gives. The report's classes are worked out here, so that SQL need not repeat the rules.
pub const WRITTEN: &str = "proxy, hour, host, reach, timed, has_headers, time_ms, sequence, url_key, client, status, hit, \
    whole, type_code, bytes, object_bytes, elapsed_ms, fresh_seconds, place, reply_traits, url, method, result, content_type";

/// What `read` takes.
pub const READ: &str = "url, method, result, content_type, time_ms, sequence, url_key, client, status, \
    reach = 'cacheable', hit, whole, type_code, bytes, object_bytes, elapsed_ms, fresh_seconds, place, reply_traits";

pub fn write(rows: &mut Rows, proxy: &str, record: &Record) {
    let ((request, access), (time_ms, sequence)) = (record.replay(), Record::split_id(record.id));
    let class = Class::of(&request, access.as_ref());
    rows.text(proxy).put(hour_of(time_ms)).text(class.host(&request));
    rows.put(class.reach as u8).put(class.is_timed).put(class.has_headers);
    rows.put(time_ms).put(sequence).put(record.url_key).put(record.client).put(record.status);
    rows.put(class.is_hit).put(record.whole).put(record.kind.map(|kind| kind as u8));
    rows.put(record.bytes).put(record.object_bytes).put(record.elapsed_ms).put(record.fresh_seconds);
    rows.put(record.place).put(record.reply_traits);
    rows.text(record.url).text(record.method).text(record.result).text(record.content_type);
}

pub fn read<'a>(row: &mut Results, texts: &'a mut [String; 4]) -> Result<Record<'a>> {
    texts.iter_mut().try_for_each(|text| row.text_into(text))?;
    let [url, method, result, content_type] = &*texts;
    Ok(Record {
        url,
        method,
        result,
        content_type,
        id: Record::id_of(row.get()?, row.get()?),
        url_key: row.get()?,
        client: row.get()?,
        status: row.get()?,
        cacheable: row.get()?,
        hit: row.get()?,
        whole: row.get()?,
        kind: row.get::<Option<u8>>()?.map(ContentKind::from_code),
        bytes: row.get()?,
        object_bytes: row.get()?,
        elapsed_ms: row.get()?,
        fresh_seconds: row.get()?,
        place: row.get()?,
        reply_traits: row.get()?,
    })
}
