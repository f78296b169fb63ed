# For `promtool test rules`. In each case only what is labelled ill may raise the alert.
rule_files: [../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="sendry-authz",instance="well"}'
        values: 1x20
      - series: 'up{job="sendry-authz",instance="ill"}'
        values: 0x20
    alert_rule_test:
      - { alertname: SendryAuthzDown, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: critical }
            exp_annotations:
              summary: A replica cannot be scraped
              description: Check that it runs. Its log says why it ended or did not start.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_feed_lag_seconds{job="sendry-authz",instance="well"}'
        values: 0.1x20
      - series: 'sendry_authz_feed_lag_seconds{job="sendry-authz",instance="ill"}'
        values: 1.5x20
    alert_rule_test:
      - { alertname: SendryAuthzFeedLagging, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzFeedLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: critical }
            exp_annotations:
              summary: A replica cannot read the change feed
              description: It cannot trust its cache. Check the database and the way to it.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_database_writable{job="sendry-authz",instance="well"}'
        values: 1x20
      - series: 'sendry_authz_database_writable{job="sendry-authz",instance="ill"}'
        values: 0x20
    alert_rule_test:
      - { alertname: SendryAuthzDatabaseNotWritable, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzDatabaseNotWritable
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: critical }
            exp_annotations:
              summary: Keys cannot be created or revoked
              description: The database takes no changes. Look for a failover or a read-only setting.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_policy_broken{job="sendry-authz",instance="well"}'
        values: 0x20
      - series: 'sendry_authz_policy_broken{job="sendry-authz",instance="ill"}'
        values: 1x20
    alert_rule_test:
      - { alertname: SendryAuthzPolicyFilesRefused, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzPolicyFilesRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: warning }
            exp_annotations:
              summary: The policy files on disk are refused
              description: The last good set still decides. Run sendry-authz policy check before a restart.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_stale_answers_total{job="sendry-authz",instance="well"}'
        values: 7x20
      - series: 'sendry_authz_stale_answers_total{job="sendry-authz",instance="ill"}'
        values: 0+1x20
    alert_rule_test:
      - { alertname: SendryAuthzStaleAnswers, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzStaleAnswers
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: warning }
            exp_annotations:
              summary: Verdicts come from the stale window
              description: A revoked key may still be allowed. Check the database.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_shed_total{job="sendry-authz",instance="well"}'
        values: 7x20
      - series: 'sendry_authz_shed_total{job="sendry-authz",instance="ill"}'
        values: 0+1x20
    alert_rule_test:
      - { alertname: SendryAuthzOverloaded, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzOverloaded
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: warning }
            exp_annotations:
              summary: Requests are refused under overload
              description: Look for a flood or a slow database, or add replicas.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_usage_dropped_total{job="sendry-authz",instance="well"}'
        values: 7x20
      - series: 'sendry_authz_usage_dropped_total{job="sendry-authz",instance="ill"}'
        values: 0+1x20
    alert_rule_test:
      - { alertname: SendryAuthzUsageLost, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzUsageLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: warning }
            exp_annotations:
              summary: Usage counts were given up
              description: They could not be saved for too long, and are missing from the keys' usage.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_decision_log_dropped_total{job="sendry-authz",instance="well"}'
        values: 7x20
      - series: 'sendry_authz_decision_log_dropped_total{job="sendry-authz",instance="ill"}'
        values: 0+1x20
    alert_rule_test:
      - { alertname: SendryAuthzDecisionLogLosingLines, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzDecisionLogLosingLines
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: warning }
            exp_annotations:
              summary: The decision log is losing lines
              description: Check the space and the speed of its disk.

  - interval: 1m
    input_series:
      - series: 'http_server_request_duration_seconds_count{job="sendry-authz",instance="well",http_response_status_code="403"}'
        values: 0+1000x20
      - series: 'http_server_request_duration_seconds_count{job="sendry-authz",instance="well",http_response_status_code="503"}'
        values: 0+5x20
      - series: 'http_server_request_duration_seconds_count{job="sendry-authz",instance="ill",http_response_status_code="200"}'
        values: 0+1000x20
      - series: 'http_server_request_duration_seconds_count{job="sendry-authz",instance="ill",http_response_status_code="503"}'
        values: 0+20x20
    alert_rule_test:
      - { alertname: SendryAuthzServerErrors, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzServerErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: sendry-authz, instance: ill, severity: critical }
            exp_annotations:
              summary: Over 1% of requests fail
              description: The replica's log has the cause, such as the database or a gateway's service token.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_policy_info{job="well",instance="a",set="live",version="1"}'
        values: 1x20
      - series: 'sendry_authz_policy_info{job="well",instance="b",set="live",version="1"}'
        values: 1x20
      - series: 'sendry_authz_policy_info{job="well",instance="b",set="shadow",version="2"}'
        values: 1x20
      - series: 'sendry_authz_policy_info{job="ill",instance="a",set="live",version="1"}'
        values: 1x20
      - series: 'sendry_authz_policy_info{job="ill",instance="b",set="live",version="2"}'
        values: 1x20
    alert_rule_test:
      - { alertname: SendryAuthzPoliciesDiffer, eval_time: 0m, exp_alerts: [] }
      - alertname: SendryAuthzPoliciesDiffer
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: ill, severity: warning }
            exp_annotations:
              summary: Replicas decide by different policies
              description: A rollout has stalled. Compare policy_version in each replica's /readyz.

  - interval: 1m
    input_series:
      - series: 'sendry_authz_rate_limit_fallbacks_total{instance="well"}'
        values: 7x10
      - series: 'sendry_authz_rate_limit_fallbacks_total{instance="ill"}'
        values: 0+5x10
    alert_rule_test:
      - alertname: SendryAuthzRateLimitsNotShared
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: A replica counts rate limits alone
              description: Its log says why the store failed. Meanwhile each replica allows the whole limit.
