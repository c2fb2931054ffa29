groups:
  - name: stream-tracker
    rules:
      - alert: StreamTrackerCatalogDown
        expr: absent(stream_tracker_leader == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No catalogue leads. Tracklets wait in Kafka; the service's log says why.
      - alert: StreamTrackerIntakeDown
        expr: absent(stream_tracker_ready{role="intake"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No intake is at work. Tracklets wait in Kafka.
      - alert: StreamTrackerLinkersDown
        expr: absent(stream_tracker_ready{role="linker"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No linker is at work, so the catalogue pauses at its next uncorrelated tracklets.
      - alert: StreamTrackerMessagesLost
        # A loss found at the start is in the first sample, where increase() would not see it.
        expr: >-
          stream_tracker_lost_messages_total > 0
          unless stream_tracker_lost_messages_total == stream_tracker_lost_messages_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: "The broker lost or deleted messages of {{ $labels.topic }}. A dead letter says which."
      - alert: StreamTrackerMisconfigured
        expr: stream_tracker_bad_sites_file > 0 or stream_tracker_topic_warnings > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The sites file or a topic's settings need attention. The log of {{ $labels.instance }} says which."
      - alert: StreamTrackerRoleNotReady
        expr: stream_tracker_ready == 0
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
        # The second term counts letters that came before the first scrape.
        expr: >-
          (sum(rate(stream_tracker_dead_letters_total[15m])) or vector(0))
          + (sum(min_over_time(stream_tracker_dead_letters_total[15m])
            unless stream_tracker_dead_letters_total offset 15m) / 900 or vector(0))
          > 0.05 * (sum(rate(stream_tracker_intake_accepted_total[15m])) or vector(0))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More than one message in twenty is refused. The dead letters give the causes.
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
