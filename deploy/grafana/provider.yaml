apiVersion: 1
providers:
  - name: onehop
    type: file
    options:
      path: /var/lib/grafana/dashboards
