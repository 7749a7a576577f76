# Each alert is quiet at first, and fires later.
rule_files:
  - alerts.yaml

evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="timereach", instance="a"}'
        values: 1 1 0x10
    alert_rule_test:
      - { alertname: TimereachDown, eval_time: 3m, exp_alerts: [] }
      - alertname: TimereachDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: critical }
            exp_annotations:
              summary: "a does not answer scrapes."

  - interval: 1m
    input_series:
      - series: 'timereach_ready{job="timereach", instance="a"}'
        values: 0x30
    alert_rule_test:
      - { alertname: TimereachNotReady, eval_time: 10m, exp_alerts: [] }
      - alertname: TimereachNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: critical }
            exp_annotations:
              summary: "a has not caught up, and refuses queries."

  - interval: 1m
    input_series:
      - series: 'timereach_source_up{job="timereach", instance="a"}'
        values: 1 1 0x30
    alert_rule_test:
      - { alertname: TimereachSourceDown, eval_time: 5m, exp_alerts: [] }
      - alertname: TimereachSourceDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: critical }
            exp_annotations:
              summary: "a cannot reach its topic, so its answers may be out of date."

  - interval: 1m
    input_series:
      - series: 'timereach_lag{job="timereach", instance="a", partition="0"}'
        values: 900000-30000x19 330000+5000x30
      - series: 'timereach_lag{job="timereach", instance="a", partition="1"}'
        values: 0x50
    alert_rule_test:
      - { alertname: TimereachLagGrowing, eval_time: 18m, exp_alerts: [] }
      - alertname: TimereachLagGrowing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a is falling behind its log."

  - interval: 1m
    input_series:
      - series: 'timereach_events_rejected_total{job="timereach", instance="a", reason="no_time"}'
        values: 7x10 7+1x20
    alert_rule_test:
      - { alertname: TimereachRejectingRecords, eval_time: 10m, exp_alerts: [] }
      - alertname: TimereachRejectingRecords
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a is rejecting records."

  # An old log until minute 20, one straggler in 1,000 until minute 40, and then nothing but those.
  - interval: 1m
    input_series:
      - series: 'timereach_ready{job="timereach", instance="a"}'
        values: 0x19 1x45
      - series: 'timereach_events_behind_horizon_total{job="timereach", instance="a"}'
        values: 0+1000x19 19001+1x19 20020+1000x25
      - series: 'timereach_events_applied_total{job="timereach", instance="a", op="contact"}'
        values: 0x19 1000+1000x19 20000x25
    alert_rule_test:
      - { alertname: TimereachDroppingContacts, eval_time: 19m, exp_alerts: [] }
      - { alertname: TimereachDroppingContacts, eval_time: 39m, exp_alerts: [] }
      - alertname: TimereachDroppingContacts
        eval_time: 55m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a is dropping contacts that come behind its horizon."

  - interval: 1m
    input_series:
      - series: 'timereach_history_gap{job="timereach", instance="a"}'
        values: 0 0 1x5
    alert_rule_test:
      - { alertname: TimereachHistoryGap, eval_time: 1m, exp_alerts: [] }
      - alertname: TimereachHistoryGap
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: critical }
            exp_annotations:
              summary: "a has lost records, so its answers may miss journeys."

  - interval: 1m
    input_series:
      - series: 'timereach_checkpoint_age_seconds{job="timereach", instance="a"}'
        values: 30x10 30+60x20
      - series: 'timereach_checkpoint_interval_seconds{job="timereach", instance="a"}'
        values: 30x31
    alert_rule_test:
      - { alertname: TimereachCheckpointStale, eval_time: 15m, exp_alerts: [] }
      - alertname: TimereachCheckpointStale
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a has changes that no checkpoint holds."

  - interval: 1m
    input_series:
      - series: 'timereach_vertices{job="timereach", instance="a"}'
        values: 50x30
      - series: 'timereach_edges{job="timereach", instance="a"}'
        values: 50x30
      - series: 'timereach_contacts{job="timereach", instance="a"}'
        values: 640x10 660x20
      - series: 'timereach_keyed_rows{job="timereach", instance="a"}'
        values: 50x30
      - series: 'timereach_intervals{job="timereach", instance="a"}'
        values: 50x30
      - series: 'timereach_switches{job="timereach", instance="a"}'
        values: 50x30
      - series: 'timereach_graphs{job="timereach", instance="a"}'
        values: 0x30
      - series: 'timereach_size_limit{job="timereach", instance="a"}'
        values: 1000x30
    alert_rule_test:
      - { alertname: TimereachNearSizeLimit, eval_time: 10m, exp_alerts: [] }
      - alertname: TimereachNearSizeLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a is above 90% of --max-size, where ingest pauses."

  # A member whose graphs have one contact each. It is at its limit, a fifth of which is their names.
  - interval: 1m
    input_series:
      - series: 'timereach_graphs{job="timereach", instance="a"}'
        values: 200x10
      - series: 'timereach_vertices{job="timereach", instance="a"}'
        values: 400x10
      - series: 'timereach_edges{job="timereach", instance="a"}'
        values: 200x10
      - series: 'timereach_contacts{job="timereach", instance="a"}'
        values: 200x10
      - series: 'timereach_keyed_rows{job="timereach", instance="a"}'
        values: 0x10
      - series: 'timereach_intervals{job="timereach", instance="a"}'
        values: 0x10
      - series: 'timereach_switches{job="timereach", instance="a"}'
        values: 0x10
      - series: 'timereach_size_limit{job="timereach", instance="a"}'
        values: 1000x10
    alert_rule_test:
      - alertname: TimereachNearSizeLimit
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a is above 90% of --max-size, where ingest pauses."

  # In partition 0 a transaction stays open from minute 3 to 15. In 1 they keep coming and going.
  - interval: 1m
    input_series:
      - series: 'timereach_held_back{job="timereach", instance="a", partition="0"}'
        values: 0 0 0 100+100x12 0x5
      - series: 'timereach_held_back{job="timereach", instance="a", partition="1"}'
        values: 9 40 7 55 12 31 8 64 20 22 5 47 13 38 6 51 10 29 4 33 15
      - series: 'timereach_held_back{job="timereach", instance="a", partition="2"}'
        values: 0x20
    alert_rule_test:
      - { alertname: TimereachHeldBack, eval_time: 6m, exp_alerts: [] }
      - alertname: TimereachHeldBack
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, partition: "0", severity: warning }
            exp_annotations:
              summary: "An open transaction keeps a from reading on in partition 0."
      - { alertname: TimereachHeldBack, eval_time: 17m, exp_alerts: [] }

  # Reachable, a blip, reachable, lost, and then stale. Another question is 0 all along.
  - interval: 1m
    input_series:
      - series: 'timereach_answer{job="timereach", instance="a", question="uplink"}'
        values: 1 1 0 1 0 0 0 NaN NaN NaN NaN NaN NaN NaN
      - series: 'timereach_answer{job="timereach", instance="a", question="exposed"}'
        values: 0x13
      - series: 'timereach_answer_stale{job="timereach", instance="a", question="uplink"}'
        values: 0x6 1x6
      - series: 'timereach_answer_failed{job="timereach", instance="a", question="uplink"}'
        values: 0x13
    alert_rule_test:
      - { alertname: TimereachNoLongerReachable, eval_time: 2m, exp_alerts: [] }
      - { alertname: TimereachNoLongerReachable, eval_time: 3m, exp_alerts: [] }
      - alertname: TimereachNoLongerReachable
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, question: uplink, severity: critical }
            exp_annotations:
              summary: "uplink is no longer reachable."
      - { alertname: TimereachNoLongerReachable, eval_time: 13m, exp_alerts: [] }
      - { alertname: TimereachAnswerUnknown, eval_time: 9m, exp_alerts: [] }
      - alertname: TimereachAnswerUnknown
        eval_time: 13m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, question: uplink, severity: warning }
            exp_annotations:
              summary: "a has no sound answer to uplink."

  - interval: 1m
    input_series:
      - series: 'timereach_answer_failed{job="timereach", instance="a", question="exposed"}'
        values: 0 0 1x10
      - series: 'timereach_questions_reload_failed{job="timereach", instance="a"}'
        values: 0 0 1x10
    alert_rule_test:
      - alertname: TimereachAnswerUnknown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, question: exposed, severity: warning }
            exp_annotations:
              summary: "a has no sound answer to exposed."
      - { alertname: TimereachQuestionsNotReloaded, eval_time: 1m, exp_alerts: [] }
      - alertname: TimereachQuestionsNotReloaded
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a refused an edit of its standing questions, and asks the old ones."

  - interval: 1m
    input_series:
      - series: 'timereach_partitions_unowned{job="timereach", instance="a"}'
        values: 0 1 0 0 2x20
    alert_rule_test:
      - { alertname: TimereachPartitionUnowned, eval_time: 5m, exp_alerts: [] }
      - alertname: TimereachPartitionUnowned
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: critical }
            exp_annotations:
              summary: "a sees partitions with no owner, whose graphs are unavailable."

  - interval: 1m
    input_series:
      - series: 'timereach_partitions{job="timereach", instance="a", state="ready"}'
        values: 3x30
      - series: 'timereach_partitions{job="timereach", instance="a", state="failed"}'
        values: 0 0 1x20
    alert_rule_test:
      - { alertname: TimereachPartitionUnavailable, eval_time: 11m, exp_alerts: [] }
      - alertname: TimereachPartitionUnavailable
        eval_time: 13m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: critical }
            exp_annotations:
              summary: "a owns partitions that it does not answer for."

  - interval: 1m
    input_series:
      - series: 'timereach_partition_moves_total{job="timereach", instance="a", move="lost"}'
        values: 0 4x19 5+1x50
    alert_rule_test:
      - { alertname: TimereachPartitionsKeepMoving, eval_time: 35m, exp_alerts: [] }
      - alertname: TimereachPartitionsKeepMoving
        eval_time: 55m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "Partitions keep moving to and from a."

  - interval: 1m
    input_series:
      - series: 'timereach_forwarded_total{job="timereach", instance="a", outcome="failed"}'
        values: 0 9x9 10+5x30
    alert_rule_test:
      - { alertname: TimereachForwardingFails, eval_time: 15m, exp_alerts: [] }
      - alertname: TimereachForwardingFails
        eval_time: 23m
        exp_alerts:
          - exp_labels: { job: timereach, instance: a, severity: warning }
            exp_annotations:
              summary: "a cannot forward calls to another member."
