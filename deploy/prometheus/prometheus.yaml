global:
  # Often, so that a fault shows at once. grafana/datasource.yaml must name the same interval.
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: racnet
    static_configs:
      - targets: ["orchestrator:9464"]
