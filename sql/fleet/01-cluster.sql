-- Only for a cluster, after 01-tables.sql. A row must go to the same shard each time that it is sent.
-- Requests go by URL, so that one proxy's load is spread and each URL is counted on one shard.

CREATE TABLE IF NOT EXISTS `{database}`.requests {on_cluster} AS `{database}`.requests_local
ENGINE = Distributed('{cluster}', '{database}', 'requests_local', intHash64(url_key));

CREATE TABLE IF NOT EXISTS `{database}`.hourly_totals {on_cluster} AS `{database}`.hourly_totals_local
ENGINE = Distributed('{cluster}', '{database}', 'hourly_totals_local', cityHash64(proxy));

CREATE TABLE IF NOT EXISTS `{database}`.gain_totals {on_cluster} AS `{database}`.gain_totals_local
ENGINE = Distributed('{cluster}', '{database}', 'gain_totals_local', cityHash64(proxy));

CREATE TABLE IF NOT EXISTS `{database}`.miss_totals {on_cluster} AS `{database}`.miss_totals_local
ENGINE = Distributed('{cluster}', '{database}', 'miss_totals_local', cityHash64(proxy));

CREATE TABLE IF NOT EXISTS `{database}`.models {on_cluster} AS `{database}`.models_local
ENGINE = Distributed('{cluster}', '{database}', 'models_local', cityHash64(kind));

CREATE TABLE IF NOT EXISTS `{database}`.alias_rules {on_cluster} AS `{database}`.alias_rules_local
ENGINE = Distributed('{cluster}', '{database}', 'alias_rules_local', cityHash64(proxy));
