# Prometheus alert rules for Inkling. They expect the scrape job to be named `inkling`.
groups:
  - name: inkling
    rules:
      - alert: InklingDown
        expr: up{job="inkling"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Inkling's daemon does not answer, so Squid runs as a stock Squid.
      - alert: InklingLoses
        expr: |
          increase(inkling_mistakes_total[6h]) - increase(inkling_spared_fetches_total[6h])
            > 0.01 * increase(inkling_steered_requests_total[6h])
          and increase(inkling_mistake_bytes_total[6h]) > increase(inkling_spared_bytes_total[6h])
          and increase(inkling_steered_requests_total[6h]) > 1000
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: The origin sends more than it would for a stock Squid. Run `inkling doctor`.
      - alert: InklingFallsBack
        expr: avg_over_time(inkling_standing_aside[1d]) > 0.5
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: For most of a day the guard has left the cache to Squid's own policy.
      - alert: InklingPurgesFindNothing
        expr: |
          increase(inkling_purges_total{outcome="absent"}[1h])
            > ignoring(outcome) increase(inkling_purges_total{outcome="removed"}[1h]) + 50
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Most purges find nothing. Run `inkling doctor`.
      - alert: InklingShadowIsOff
        expr: |
          (inkling_held_bytes - inkling_squid_used_bytes > 0.2 * inkling_capacity_bytes and inkling_squid_used_bytes > 0)
          unless ignoring(mode) inkling_mode{mode="observe"} == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Squid holds much less than Inkling believes. Run `inkling doctor`.
      - alert: InklingLags
        expr: inkling_log_lag_bytes > 64 * 1024 * 1024
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Inkling is far behind Squid's log.
      - alert: InklingCannotRecord
        expr: inkling_database_fault == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Inkling's database cannot be written. `inkling status` says why.
