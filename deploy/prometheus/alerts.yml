groups:
  - name: onehop
    rules:
      - alert: OnehopRunStalled
        # The offset keeps it quiet until the run is five minutes old.
        expr: >-
          changes(onehop_simulated_seconds[5m]) == 0 and onehop_simulated_seconds offset 5m
          and onehop_progress_ratio < 1
        labels: {severity: critical}
        annotations:
          summary: Simulated time has stood still for five minutes.
      - alert: OnehopProcessesRestarting
        expr: increase(onehop_restarts_total[10m]) > 2
        labels: {severity: warning}
        annotations:
          summary: Hosts keep dying. Results are unaffected, but memory may be short.
      - alert: OnehopSensorsDown
        expr: onehop_live_nodes / onehop_sensors < 0.8
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: More than a fifth of the simulated sensors are down.
      - alert: OnehopHeavyLoss
        expr: >-
          sum by (job, instance) (rate(onehop_dropped_total[1m]))
          > sum by (job, instance) (rate(onehop_deliveries_total[1m]))
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: The simulated radio drops more messages than it delivers.
      - alert: OnehopTracksLost
        expr: onehop_live_tracks == 0 and max_over_time(onehop_live_tracks[5m]) > 0 and onehop_progress_ratio < 1
        for: 1m
        labels: {severity: info}
        annotations:
          summary: The network had tracks and now has none.
