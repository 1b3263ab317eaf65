# Prometheus and Grafana for a `racnet up --forever` that runs outside Docker:
#   docker compose -f deploy/host.yaml up

services:
  prometheus:
    extends: {file: monitoring.yaml, service: prometheus}
    # The name that prometheus.yaml scrapes now means the host.
    extra_hosts: ["orchestrator:host-gateway"]

  grafana:
    extends: {file: monitoring.yaml, service: grafana}

volumes:
  prometheus:
