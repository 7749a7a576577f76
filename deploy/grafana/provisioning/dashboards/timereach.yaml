apiVersion: 1
providers:
  - name: timereach
    type: file
    options:
      path: /etc/grafana/dashboards
