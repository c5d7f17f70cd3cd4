rule_files: [../../tools/packaging/alerts.yml]
tests:
  - interval: 10m
    input_series:
      - {series: 'aofd_drill_ok{instance="a"}', values: 1 1 0x200}
      - {series: 'aofd_drill_complete{instance="a"}', values: 1 1 0x200}
      - {series: 'aofd_drill_due_timestamp_seconds{instance="a"}', values: 0x200}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertname=~"AofDrill.*"})', eval_time: 10m, exp_samples: []}
      - expr: 'count by (alertname) (ALERTS{alertname=~"AofDrill.*", alertstate="firing"})'
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="AofDrillFailed"}', value: 1}
          - {labels: '{alertname="AofDrillIncomplete"}', value: 1}
          - {labels: '{alertname="AofDrillOverdue"}', value: 1}
  - interval: 4m
    input_series:
      - {series: 'aofd_rewrite_failures_total{instance="a"}', values: 0+1x1200}
      - {series: 'aofd_rewrite_last_success_timestamp_seconds{instance="a"}', values: 0x1200}
      - {series: 'aofd_growth_ratio{instance="a"}', values: 3x1200}
      - {series: 'aofd_size_bytes{instance="a"}', values: 1000000000x1200}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertname=~"AofRewrite.*"})', eval_time: 10m, exp_samples: []}
      - expr: 'count by (alertname) (ALERTS{alertname=~"AofRewrite.*", alertstate="firing"})'
        eval_time: 75h
        exp_samples:
          - {labels: '{alertname="AofRewritesOftenFail"}', value: 1}
          - {labels: '{alertname="AofRewriteOverdue"}', value: 1}
