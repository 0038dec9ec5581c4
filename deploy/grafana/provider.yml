apiVersion: 1
providers:
  - name: Unbunch
    options:
      path: /etc/grafana/dashboards
