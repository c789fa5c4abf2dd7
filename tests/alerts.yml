# For `promtool test rules`: a proxy on which all is well, and one on which nothing is.
rule_files: [../squid/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="inkling", instance="well"}', values: 1x180}
      - {series: 'up{job="inkling", instance="ill"}', values: 0x180}
      - {series: 'inkling_steered_requests_total{instance="well"}', values: 0+100x180}
      - {series: 'inkling_steered_requests_total{instance="ill"}', values: 0+100x180}
      - {series: 'inkling_spared_fetches_total{instance="well"}', values: 0+9x180}
      - {series: 'inkling_spared_fetches_total{instance="ill"}', values: 0+1x180}
      - {series: 'inkling_mistakes_total{instance="well"}', values: 0+3x180}
      - {series: 'inkling_mistakes_total{instance="ill"}', values: 0+3x180}
      - {series: 'inkling_spared_bytes_total{instance="well"}', values: 0+100x180}
      - {series: 'inkling_spared_bytes_total{instance="ill"}', values: 0+100x180}
      - {series: 'inkling_mistake_bytes_total{instance="well"}', values: 0+300x180}
      - {series: 'inkling_mistake_bytes_total{instance="ill"}', values: 0+300x180}
      - {series: 'inkling_standing_aside{instance="well"}', values: 0x180}
      - {series: 'inkling_standing_aside{instance="ill"}', values: 1x180}
      - {series: 'inkling_purges_total{instance="well", outcome="removed"}', values: 0+90x180}
      - {series: 'inkling_purges_total{instance="well", outcome="absent"}', values: 0+10x180}
      - {series: 'inkling_purges_total{instance="ill", outcome="removed"}', values: 0+10x180}
      - {series: 'inkling_purges_total{instance="ill", outcome="absent"}', values: 0+90x180}
      - {series: 'inkling_capacity_bytes{instance="well"}', values: 1000x180}
      - {series: 'inkling_capacity_bytes{instance="ill"}', values: 1000x180}
      - {series: 'inkling_held_bytes{instance="well"}', values: 890x180}
      - {series: 'inkling_held_bytes{instance="ill"}', values: 890x180}
      - {series: 'inkling_squid_used_bytes{instance="well"}', values: 880x180}
      - {series: 'inkling_squid_used_bytes{instance="ill"}', values: 300x180}
      - {series: 'inkling_log_lag_bytes{instance="well"}', values: 500x180}
      - {series: 'inkling_log_lag_bytes{instance="ill"}', values: 100000000x180}
      - {series: 'inkling_database_fault{instance="well"}', values: 0x180}
      - {series: 'inkling_database_fault{instance="ill"}', values: 1x180}
    promql_expr_test:
      - expr: count by (instance, alertstate) (ALERTS)
        eval_time: 170m
        exp_samples:
          - {labels: '{instance="ill", alertstate="firing"}', value: 7}
