//! A private Squid, origin and replayer, for the demo, the tests and the benchmarks.
