# Run with: promtool test rules deploy/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy cluster raises nothing, even with a plan that has no margin
    interval: 1m
    input_series:
      - {series: 'up{job="strew",instance="a"}', values: 1x60}
      - {series: 'up{job="printers",instance="p"}', values: 0+0x60}
      - {series: 'strew_node_epoch{job="strew",instance="a"}', values: 3x60}
      - {series: 'strew_node_leader{job="strew",instance="a"}', values: 1x60}
      - {series: 'strew_node_leader{job="strew",instance="b"}', values: 0+0x60}
      - {series: 'strew_node_store_openings_total{job="strew",instance="a"}', values: 1x60}
      - {series: 'strew_node_free_bytes{job="strew",instance="a"}', values: 11x60}
      - {series: 'strew_node_used_bytes{job="strew",instance="a"}', values: 89x60}
      - {series: 'strew_certificate_expiry_timestamp_seconds{job="strew",instance="a"}', values: 2678400x60}
      - {series: 'strew_bucket_plan_margin{job="strew",instance="a",bucket="photos"}', values: 2x60}
      - {series: 'strew_bucket_margin{job="strew",instance="a",bucket="photos"}', values: 2x60}
      - {series: 'strew_bucket_plan_margin{job="strew",instance="a",bucket="scratch"}', values: 0+0x60}
      - {series: 'strew_bucket_margin{job="strew",instance="a",bucket="scratch"}', values: 0+0x60}
      - {series: 'strew_bucket_plan_margin{job="strew",instance="a",bucket="removed"}', values: 2x9 stale}
      - {series: 'strew_bucket_partitions_tended{job="strew",instance="a",bucket="photos"}', values: 200x60}
      - {series: 'strew_bucket_partitions_tended{job="strew",instance="b",bucket="photos"}', values: 56x60}
      # Node c has just started, and knows of no other yet.
      - {series: 'strew_bucket_partitions_unreadable{job="strew",instance="a",bucket="photos"}', values: 0+0x60}
      - {series: 'strew_bucket_partitions_unreadable{job="strew",instance="c",bucket="photos"}', values: 256x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS[1h])', eval_time: 60m, exp_samples: []}

  - name: the margin is lost with the second failure, and comes back with repair
    interval: 1m
    input_series:
      - {series: 'strew_node_epoch{job="strew",instance="a"}', values: 3x60}
      - {series: 'strew_bucket_plan_margin{job="strew",instance="a",bucket="photos"}', values: 2x60}
      - {series: 'strew_bucket_margin{job="strew",instance="a",bucket="photos"}', values: 2x60}
      - {series: 'strew_bucket_margin{job="strew",instance="b",bucket="photos"}', values: 1x39 0+0x9 2x10}
    alert_rule_test:
      - {alertname: StrewMarginLost, eval_time: 39m}
      - alertname: StrewMarginLost
        eval_time: 42m
        exp_alerts: &lost
          - exp_labels: {job: strew, bucket: photos, severity: critical}
            exp_annotations:
              summary: Bucket photos survives no further failure, or is out of reach already.
              action: Bring nodes back and stop no other. strew status says which are missing.
      - {alertname: StrewMarginLost, eval_time: 51m}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples: [{labels: '{alertname="StrewMarginReduced"}', value: 1}]

  - name: so many nodes die that the only steward left sees nothing wrong
    interval: 1m
    input_series:
      - {series: 'strew_node_epoch{job="strew",instance="a"}', values: 3x30}
      - {series: 'strew_bucket_plan_margin{job="strew",instance="a",bucket="photos"}', values: 2x30}
      - {series: 'strew_bucket_margin{job="strew",instance="a",bucket="photos"}', values: 2x30}
      - {series: 'strew_bucket_partitions_tended{job="strew",instance="a",bucket="photos"}', values: 180x30}
      - {series: 'strew_bucket_partitions_unreadable{job="strew",instance="a",bucket="photos"}', values: 0+0x4 256x25}
    alert_rule_test:
      - {alertname: StrewMarginLost, eval_time: 7m, exp_alerts: *lost}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StrewMarginLost"}', value: 1}
          - {labels: '{alertname="StrewObjectsUnreadable"}', value: 1}
          - {labels: '{alertname="StrewPartitionsUntended"}', value: 1}

  - name: every node of one cluster dies, and another cluster goes on
    interval: 1m
    input_series:
      - {series: 'strew_node_epoch{job="strew",instance="a"}', values: 3x4 stale}
      - {series: 'strew_bucket_plan_margin{job="strew",instance="a",bucket="photos"}', values: 2x4 stale}
      - {series: 'strew_node_epoch{job="strew-other",instance="z"}', values: 3x180}
      - {series: 'strew_bucket_plan_margin{job="strew-other",instance="z",bucket="photos"}', values: 2x180}
    alert_rule_test:
      - {alertname: StrewMarginLost, eval_time: 7m, exp_alerts: *lost}
      - {alertname: StrewMarginLost, eval_time: 3h, exp_alerts: *lost}

  - name: each trouble of a node or a gateway raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="strew",instance="a"}', values: 0+0x40}
      - {series: 'strew_node_store_open{job="strew",instance="b"}', values: 0+0x40}
      - {series: 'strew_node_store_openings_total{job="strew",instance="c"}', values: 1x9 2x30}
      - {series: 'strew_node_catching_up{job="strew",instance="c"}', values: 1x40}
      - {series: 'strew_node_leader{job="strew",instance="c"}', values: 0+0x40}
      - {series: 'strew_node_free_bytes{job="strew",instance="c"}', values: 9x40}
      - {series: 'strew_node_used_bytes{job="strew",instance="c"}', values: 91x40}
      - {series: 'strew_node_full{job="strew",instance="d"}', values: 1x40}
      - {series: 'strew_node_damage_found_total{job="strew",instance="c",kind="chunk"}', values: 0+0x9 3x30}
      - {series: 'strew_node_files_set_aside{job="strew",instance="d"}', values: 1x40}
      - {series: 'strew_certificate_expiry_timestamp_seconds{job="strew",instance="c"}', values: 2505600x40}
      - {series: 'strew_bucket_objects_stuck{job="strew",instance="c",bucket="photos"}', values: 1x40}
      - {series: 'strew_bucket_objects_lost{job="strew",instance="c",bucket="photos"}', values: 1x40}
      - {series: 'strew_s3_ready{job="strew-s3",instance="g"}', values: 0+0x40}
      - {series: 'strew_s3_requests_total{job="strew-s3",instance="g",outcome="ok"}', values: 0+90x40}
      - {series: 'strew_s3_requests_total{job="strew-s3",instance="g",outcome="unavailable"}', values: 0+10x40}
      - {series: 'strew_s3_requests_total{job="strew-s3",instance="h",outcome="refused"}', values: 0+10x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="StrewDown"}', value: 1}
          - {labels: '{alertname="StrewStoreFailed"}', value: 2}
          - {labels: '{alertname="StrewCatchingUp"}', value: 1}
          - {labels: '{alertname="StrewNoLeader"}', value: 1}
          - {labels: '{alertname="StrewSpaceLow"}', value: 2}
          - {labels: '{alertname="StrewDamageFound"}', value: 2}
          - {labels: '{alertname="StrewCertificateExpiring"}', value: 1}
          - {labels: '{alertname="StrewRepairStuck"}', value: 1}
          - {labels: '{alertname="StrewObjectsUnreadable"}', value: 1}
          - {labels: '{alertname="StrewGatewayNotReady"}', value: 1}
          - {labels: '{alertname="StrewRequestsFailing"}', value: 1}
