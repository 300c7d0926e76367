# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 15s
    input_series:
      - {series: onehop_simulated_seconds, values: 0+1x8 8x60}
      - {series: onehop_progress_ratio, values: 0.5x68}
      - {series: onehop_sensors, values: 100x68}
      - {series: onehop_live_nodes, values: 100x8 70x60}
    alert_rule_test:
      - {eval_time: 2m, alertname: OnehopRunStalled}
      - {eval_time: 2m, alertname: OnehopSensorsDown}
      - {eval_time: 6m, alertname: OnehopRunStalled}
      - eval_time: 8m
        alertname: OnehopRunStalled
        exp_alerts: &stalled
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Simulated time has stood still for five minutes.}
      - eval_time: 5m
        alertname: OnehopSensorsDown
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: More than a fifth of the simulated sensors are down.}
  - name: a run whose processes die before it makes any progress
    interval: 15s
    input_series:
      - {series: onehop_simulated_seconds, values: 0x40}
      - {series: onehop_progress_ratio, values: 0x40}
      - {series: onehop_restarts_total, values: 0+1x6 6x33}
    alert_rule_test:
      - {eval_time: 4m, alertname: OnehopRunStalled}
      - {eval_time: 5m, alertname: OnehopRunStalled, exp_alerts: *stalled}
      - eval_time: 2m
        alertname: OnehopProcessesRestarting
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Hosts keep dying. Results are unaffected, but memory may be short.
