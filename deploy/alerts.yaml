# Prometheus alert rules. List this file under rule_files, and scrape /metrics as the job
# sendry-authz.
groups:
  - name: sendry-authz
    rules:
      - alert: SendryAuthzDown
        expr: up{job="sendry-authz"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A replica cannot be scraped
          description: Check that it runs. Its log says why it ended or did not start.

      - alert: SendryAuthzFeedLagging
        expr: sendry_authz_feed_lag_seconds > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A replica cannot read the change feed
          description: It cannot trust its cache. Check the database and the way to it.

      - alert: SendryAuthzDatabaseNotWritable
        expr: sendry_authz_database_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Keys cannot be created or revoked
          description: The database takes no changes. Look for a failover or a read-only setting.

      - alert: SendryAuthzPolicyFilesRefused
        expr: sendry_authz_policy_broken == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The policy files on disk are refused
          description: The last good set still decides. Run sendry-authz policy check before a restart.

      - alert: SendryAuthzStaleAnswers
        expr: rate(sendry_authz_stale_answers_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Verdicts come from the stale window
          description: A revoked key may still be allowed. Check the database.

      - alert: SendryAuthzOverloaded
        expr: rate(sendry_authz_shed_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Requests are refused under overload
          description: Look for a flood or a slow database, or add replicas.

      - alert: SendryAuthzUsageLost
        expr: rate(sendry_authz_usage_dropped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Usage counts were given up
          description: They could not be saved for too long, and are missing from the keys' usage.

      - alert: SendryAuthzDecisionLogLosingLines
        expr: rate(sendry_authz_decision_log_dropped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The decision log is losing lines
          description: Check the space and the speed of its disk.

      - alert: SendryAuthzServerErrors
        expr: |
          sum by (job, instance) (rate(http_server_request_duration_seconds_count{job="sendry-authz", http_response_status_code=~"5.."}[5m]))
            / sum by (job, instance) (rate(http_server_request_duration_seconds_count{job="sendry-authz"}[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Over 1% of requests fail
          description: The replica's log has the cause, such as the database or a gateway's service token.

      - alert: SendryAuthzPoliciesDiffer
        expr: count by (job) (count by (job, version) (sendry_authz_policy_info{set="live"})) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Replicas decide by different policies
          description: A rollout has stalled. Compare policy_version in each replica's /readyz.

      - alert: SendryAuthzRateLimitsNotShared
        expr: increase(sendry_authz_rate_limit_fallbacks_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A replica counts rate limits alone
          description: Its log says why the store failed. Meanwhile each replica allows the whole limit.
