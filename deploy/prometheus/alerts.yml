groups:
  - name: stream-tracker
    rules:
      - alert: StreamTrackerCatalogDown
        expr: absent(stream_tracker_ready{role="catalog"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No catalogue is at work. Tracklets wait in Kafka; the service's log says why.
      - alert: StreamTrackerRoleNotReady
        expr: stream_tracker_ready{role!="catalog"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} on {{ $labels.instance }} is not at work."
      - alert: StreamTrackerBrokerUnreachable
        expr: stream_tracker_broker_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Kafka, and is waiting for it."
      - alert: StreamTrackerLinkersStalled
        expr: stream_tracker_search_wait_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No linker answers, so the catalogue has paused its input.
      - alert: StreamTrackerFallingBehind
        expr: stream_tracker_lag_messages > 100 and deriv(stream_tracker_lag_messages[10m]) >= 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The backlog is not shrinking. If searches stay open, add linkers; if none is held, look at intake.
      - alert: StreamTrackerDeadLetters
        expr: >-
          sum(rate(stream_tracker_dead_letters_total[15m]))
          > 0.05 * (sum(rate(stream_tracker_intake_accepted_total[15m])) or vector(0))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Intake refuses more than one message in twenty. The dead letters give the causes.
      - alert: StreamTrackerCheckpointStale
        expr: stream_tracker_checkpoint_age_seconds > 900
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} cannot write checkpoints, so a restart will be slow. Is its disk full?"
      - alert: StreamTrackerRestarting
        expr: increase(stream_tracker_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} on {{ $labels.instance }} keeps starting again."
      - alert: StreamTrackerFaults
        expr: increase(stream_tracker_faults_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} failed on an input and set it aside. Its log has the traceback."
      - alert: StreamTrackerBreakup
        expr: increase(stream_tracker_events_total{type="breakup_detected"}[30m]) > 0
        labels: {severity: info}
        annotations:
          summary: A breakup has been detected.
