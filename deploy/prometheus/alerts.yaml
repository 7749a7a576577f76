# docs/monitoring.md has a remedy for each, under Alerts.
groups:
  - name: timereach
    rules:
      - alert: TimereachDown
        expr: up{job="timereach"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: TimereachNotReady
        expr: timereach_ready == 0
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has not caught up, and refuses queries."

      - alert: TimereachSourceDown
        expr: timereach_source_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot reach its topic, so its answers may be out of date."

      - alert: TimereachLagGrowing
        expr: |
          sum without (partition) (timereach_lag) > 10000
          and sum without (partition) (deriv(timereach_lag[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is falling behind its log."

      # A busy producer always has some transaction open, but then the gauge falls at each commit.
      - alert: TimereachHeldBack
        expr: timereach_held_back > 0 and resets(timereach_held_back[5m]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "An open transaction keeps {{ $labels.instance }} from reading on in partition {{ $labels.partition }}."

      - alert: TimereachRejectingRecords
        expr: sum without (reason) (rate(timereach_events_rejected_total[5m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is rejecting records."

      # A few stragglers are normal, and so is old data while the daemon catches up.
      - alert: TimereachDroppingContacts
        expr: |
          rate(timereach_events_behind_horizon_total[5m])
            > 0.01 * sum without (op) (rate(timereach_events_applied_total[5m]))
          and timereach_ready == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is dropping contacts that come behind its horizon."

      - alert: TimereachHistoryGap
        expr: timereach_history_gap == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has lost records, so its answers may miss journeys."

      - alert: TimereachCheckpointStale
        expr: timereach_checkpoint_age_seconds > 3 * timereach_checkpoint_interval_seconds + 300
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has changes that no checkpoint holds."

      - alert: TimereachNearSizeLimit
        expr: |
          timereach_vertices + timereach_edges + timereach_contacts + timereach_intervals + timereach_switches
            + timereach_keyed_rows + timereach_graphs > 0.9 * timereach_size_limit
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is above 90% of --max-size, where ingest pauses."

      - alert: TimereachPartitionUnowned
        expr: timereach_partitions_unowned > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} sees partitions with no owner, whose graphs are unavailable."

      - alert: TimereachPartitionUnavailable
        expr: sum without (state) (timereach_partitions{state=~"restoring|failed|unconfirmed"}) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} owns partitions that it does not answer for."

      - alert: TimereachPartitionsKeepMoving
        expr: sum without (move) (increase(timereach_partition_moves_total[10m])) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Partitions keep moving to and from {{ $labels.instance }}."

      - alert: TimereachForwardingFails
        expr: sum without (outcome) (rate(timereach_forwarded_total{outcome="failed"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot forward calls to another member."

      - alert: TimereachAnswerUnknown
        expr: timereach_answer_stale == 1 or timereach_answer_failed == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has no sound answer to {{ $labels.question }}."

      - alert: TimereachQuestionsNotReloaded
        expr: timereach_questions_reload_failed == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused an edit of its standing questions, and asks the old ones."

      # An example to copy. It covers every standing question whose name starts with "uplink".
      # An answer that is stale or has failed is NaN, which is not 0: TimereachAnswerUnknown covers that.
      - alert: TimereachNoLongerReachable
        expr: timereach_answer{question=~"uplink.*"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.question }} is no longer reachable."
