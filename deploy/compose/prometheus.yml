global:
  scrape_interval: 15s

scrape_configs:
  - job_name: node
    static_configs: [{ targets: ["node-exporter:9100"] }]
  - job_name: promsketch
    static_configs: [{ targets: ["promsketch:9490"] }]

remote_write:
  - url: http://promsketch:9490/api/v1/write

# The alerts on promsketch run here, so that they fire when it is down.
rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs: [{ targets: ["alertmanager:9093"] }]
