//! Speaking to Squid: the helper protocol, purging, the cache manager and `squid.conf`.
