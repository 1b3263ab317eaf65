apiVersion: 1

datasources:
  - name: Prometheus
    uid: racnet-prometheus  # the dashboard finds it by this
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 2s  # the scrape interval, from which $__rate_interval follows
