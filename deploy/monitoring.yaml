# Prometheus and Grafana on one machine, as compose.yaml and host.yaml run them.

services:
  prometheus:
    extends: {file: services.yaml, service: prometheus}
    restart: unless-stopped
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    extends: {file: services.yaml, service: grafana}
    restart: unless-stopped
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/racnet.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/racnet.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/racnet.json:ro
