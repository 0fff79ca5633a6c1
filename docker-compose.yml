# promsketch before a Prometheus, with Grafana at http://127.0.0.1:3000. Nothing here asks for a password,
# so every port is on loopback.

services:
  promsketch:
    build: .
    command:
      - serve
      - --web.listen-address=:9490
      - --config.file=/etc/promsketch/promsketch.yml
      - --storage.path=/data
    ports: ["127.0.0.1:9490:9490"]
    volumes:
      - ./deploy/compose/promsketch.yml:/etc/promsketch/promsketch.yml:ro
      - ./deploy/compose/rules.yml:/etc/promsketch/rules.yml:ro
      - promsketch:/data
    depends_on: [prometheus, alertmanager]
    stop_grace_period: 1m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=45d
      - --web.enable-remote-write-receiver
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  node-exporter:
    image: prom/node-exporter:v1.9.1
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/compose/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/promsketch.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/compose/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/compose/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    depends_on: [promsketch]
    restart: unless-stopped

volumes:
  promsketch: {}
  prometheus: {}
