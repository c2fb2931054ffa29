apiVersion: 1
providers:
  - name: stream-tracker
    type: file
    options:
      path: /etc/grafana/dashboards
