apiVersion: 1

providers:
  - name: racnet
    type: file
    options:
      path: /etc/grafana/dashboards
