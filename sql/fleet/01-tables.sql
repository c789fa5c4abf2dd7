-- docs/fleet.md describes every table and column. All of this must run on ClickHouse 18.16 and on today's.
--
-- src/fleet/schema.rs fills in the braces. On one server, {local} and {on_cluster} are empty and
-- {replacing ...} is ReplacingMergeTree. So a row that is sent twice is one row to a query with FINAL.

CREATE DATABASE IF NOT EXISTS `{database}` {on_cluster};

-- `sample_key` is a column because 18.16 cannot take a FINAL SAMPLE by an expression.
CREATE TABLE IF NOT EXISTS `{database}`.requests{local} {on_cluster} (
    proxy         String,
    hour          DateTime('UTC'),
    time_ms       Int64,
    sequence      UInt32,
    url_key       Int64,
    url           String,
    host          String,
    client        UInt32,
    method        String,
    result        String,
    status        UInt16,
    content_type  String,
    bytes         UInt64,
    object_bytes  UInt64,
    elapsed_ms    UInt32,
    fresh_seconds Nullable(UInt32),
    reach         Enum8('cacheable' = 0, 'tunnel' = 1, 'cut_query' = 2, 'forbidden' = 3, 'method' = 4, 'status' = 5,
                        'denied' = 6, 'other' = 7),
    hit           UInt8,
    timed         UInt8,
    has_headers   UInt8,
    whole         UInt8,
    type_code     Nullable(UInt8),
    place         Int64,
    reply_traits  Int64,
    sample_key    UInt64 DEFAULT intHash64(url_key)
) ENGINE = {replacing requests}
PARTITION BY toYYYYMMDD(hour)
ORDER BY (proxy, hour, sample_key, time_ms, sequence)
SAMPLE BY sample_key;

CREATE TABLE IF NOT EXISTS `{database}`.hourly_totals{local} {on_cluster} (
    proxy              String,
    hour               DateTime('UTC'),
    requests           UInt64,
    cacheable_requests UInt64,
    hits               UInt64,
    bytes              UInt64,
    cacheable_bytes    UInt64,
    hit_bytes          UInt64,
    elapsed_ms         UInt64
) ENGINE = {replacing hourly_totals by requests}
ORDER BY (proxy, hour);

CREATE TABLE IF NOT EXISTS `{database}`.gain_totals{local} {on_cluster} (
    proxy            String,
    hour             DateTime('UTC'),
    steered          UInt8,
    requests         UInt64,
    bytes            UInt64,
    spared_fetches   UInt64,
    spared_bytes     UInt64,
    mistakes         UInt64,
    mistake_bytes    UInt64,
    fetches_variance Float64,
    bytes_variance   Float64
) ENGINE = {replacing gain_totals by requests}
ORDER BY (proxy, hour, steered);

CREATE TABLE IF NOT EXISTS `{database}`.miss_totals{local} {on_cluster} (
    proxy    String,
    hour     DateTime('UTC'),
    steered  UInt8,
    cause    String,
    requests UInt64,
    bytes    UInt64
) ENGINE = {replacing miss_totals by requests}
ORDER BY (proxy, hour, steered, cause);

CREATE TABLE IF NOT EXISTS `{database}`.models{local} {on_cluster} (
    kind      String,
    version   UInt64,
    published DateTime('UTC'),
    json      String
) ENGINE = {replacing models}
ORDER BY (kind, version);

CREATE TABLE IF NOT EXISTS `{database}`.alias_rules{local} {on_cluster} (
    proxy   String,
    sent_ms UInt64,
    json    String
) ENGINE = {replacing alias_rules by sent_ms}
ORDER BY proxy;
