# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy service raises nothing, even while it works off a backlog
    interval: 1m
    input_series:
      - {series: 'stream_tracker_ready{role="catalog"}', values: 1x30}
      - {series: 'stream_tracker_ready{role="linker"}', values: 1x30}
      - {series: 'stream_tracker_ready{role="intake"}', values: 1x30}
      - {series: stream_tracker_leader, values: 1x30}
      - {series: stream_tracker_lost_messages_total, values: 0x30}
      - {series: stream_tracker_broker_up, values: 1x30}
      - {series: stream_tracker_search_wait_seconds, values: 0.5x30}
      - {series: stream_tracker_lag_messages, values: 90000-1000x30}
      - {series: stream_tracker_intake_accepted_total, values: 0+1000x30}
      - {series: stream_tracker_dead_letters_total, values: 0+10x30}
      - {series: 'stream_tracker_checkpoint_age_seconds{role="catalog"}', values: 50x30}
      - {series: 'stream_tracker_restarts_total{role="catalog"}', values: 1x30}
      - {series: 'stream_tracker_faults_total{role="linker"}', values: 0x30}
      - {series: 'stream_tracker_events_total{type="breakup_detected"}', values: 1x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}
  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'stream_tracker_ready{role="catalog"}', values: 0x30}
      - {series: 'stream_tracker_ready{role="linker"}', values: 0x30}
      - {series: stream_tracker_leader, values: 0x30}
      - {series: stream_tracker_lost_messages_total, values: 0x10 5x20}
      - {series: stream_tracker_bad_sites_file, values: 1x30}
      - {series: stream_tracker_broker_up, values: 0x30}
      - {series: stream_tracker_search_wait_seconds, values: 0+60x30}
      - {series: stream_tracker_lag_messages, values: 0+1000x30}
      - {series: stream_tracker_dead_letters_total, values: 0+10x30}
      - {series: 'stream_tracker_checkpoint_age_seconds{role="catalog"}', values: 0+60x30}
      - {series: 'stream_tracker_restarts_total{role="catalog"}', values: 0+1x30}
      - {series: 'stream_tracker_faults_total{role="linker"}', values: 0x10 1x20}
      - {series: 'stream_tracker_events_total{type="breakup_detected"}', values: 0x10 1x20}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{value: 14}]
  - name: a first burst of dead letters, and a loss, that are in the very first sample
    interval: 1m
    input_series:
      - {series: stream_tracker_intake_accepted_total, values: 0+10x90}
      - {series: stream_tracker_dead_letters_total, values: 238x90}
      - {series: stream_tracker_lost_messages_total, values: 200x90}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing", alertname=~".*(DeadLetters|MessagesLost)"})
        eval_time: 10m
        exp_samples: [{value: 2}]
      - {expr: 'ALERTS{alertname=~".*(DeadLetters|MessagesLost)"}', eval_time: 80m, exp_samples: []}
  - name: intake vanishes while the rest is well
    interval: 1m
    input_series:
      - {series: 'stream_tracker_ready{role="intake"}', values: 1x5 stale}
      - {series: 'stream_tracker_ready{role="linker"}', values: 1x30}
      - {series: stream_tracker_leader, values: 1x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{alertname="StreamTrackerIntakeDown"}', value: 1}]
