# Example alert rules for Prometheus. The thresholds are starting points: see docs/operations.md.
# Every API process reports the same totals, so rules take `max` across processes, never `sum`.
groups:
  - name: fanfold
    rules:
      - alert: FanfoldApiDown
        expr: absent(fanfold_postgres_up)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No API process answers scrapes.

      - alert: FanfoldPostgresDown
        expr: fanfold_postgres_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach Postgres. No work is taken or finished."

      - alert: FanfoldRedisDown
        expr: fanfold_redis_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis. Work goes on, by polling."

      - alert: FanfoldNoWorkers
        expr: max(fanfold_ready_workers) == 0 and max(fanfold_queue_depth) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Jobs are waiting, and no worker is ready.

      - alert: FanfoldQueueFilling
        expr: max by (project) (sum without (priority) (fanfold_queue_depth)) > 80
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Project {{ $labels.project }} has {{ $value }} jobs waiting."

      - alert: FanfoldQueueFull
        expr: max(increase(fanfold_queue_refusals_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Submissions are being refused as queue_full.

      - alert: FanfoldInteractiveJobsWait
        expr: max(fanfold_queue_oldest_seconds{priority="interactive"}) > 30
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "An interactive job has waited {{ $value | humanizeDuration }}."

      - alert: FanfoldJobsFailing
        expr: >-
          max by (type) (rate(fanfold_roots_ended_total{status="failed"}[15m]))
          / max by (type) (sum without (status) (rate(fanfold_roots_ended_total[15m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over a tenth of the {{ $labels.type }} jobs fail."

      - alert: FanfoldManyRetries
        expr: max by (cause) (rate(fanfold_retries_total[10m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over one retry a second, because of {{ $labels.cause }}."

      - alert: FanfoldWorkersLost
        expr: max(sum without (type) (increase(fanfold_recoveries_total[15m]))) > 3
        labels: { severity: warning }
        annotations:
          summary: Jobs keep being taken over from workers that died or froze.

      - alert: FanfoldHighSpend
        expr: max(sum without (model) (increase(fanfold_cost_dollars_total[1h]))) > 50
        labels: { severity: warning }
        annotations:
          summary: "Models cost {{ $value | humanize }} dollars in the last hour."

      - alert: FanfoldEventsLate
        expr: histogram_quantile(0.95, max by (le) (rate(fanfold_event_publish_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Events take over a second to reach the API.

      - alert: FanfoldStreamsReconnecting
        expr: max(rate(fanfold_stream_reconnections_total[5m])) > 10
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Streams keep reconnecting. A proxy may be closing them.
