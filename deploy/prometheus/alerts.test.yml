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
      - eval_time: 15m
        alertname: OnehopRunStalled
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Simulated time has stood still for five minutes.}
      - eval_time: 5m
        alertname: OnehopSensorsDown
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: More than a fifth of the simulated sensors are down.}
