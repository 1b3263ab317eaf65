# The fleet with Prometheus and Grafana:  PLANTS=16 docker compose -f deploy/compose.yaml up
# The dashboard is at http://127.0.0.1:3000. docs/deployment.md has the settings.

x-files: &files
  type: bind
  source: ${FILES:-../examples}
  target: /files
  read_only: true

x-racnet: &racnet
  pull_policy: never
  restart: unless-stopped
  volumes: [*files, "secret:/secret:ro"]

services:
  sensor:
    <<: *racnet
    extends: {file: services.yaml, service: sensor}
    # The three roles share this image. Builds of one tag side by side would collide.
    build: {context: .., dockerfile: deploy/Dockerfile}

  controller:
    <<: *racnet
    extends: {file: services.yaml, service: controller}

  orchestrator:
    <<: *racnet
    extends: {file: services.yaml, service: orchestrator}
    volumes: [*files, "secret:/secret", "runs:/runs"]
    # Any start order works. This one stops the run before its nodes, or it would end in open loop.
    depends_on: [sensor, controller]

  prometheus:
    extends: {file: monitoring.yaml, service: prometheus}

  grafana:
    extends: {file: monitoring.yaml, service: grafana}

volumes:
  runs:
  secret:
  prometheus:
