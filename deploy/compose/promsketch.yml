backend:
  url: http://prometheus:9090
  write_url: http://prometheus:9090/api/v1/write

cache:
  memory_limit: 512MiB
  series:
    - match: '{job="node"}'
      window: 30d

rule_files: [rules.yml]

alerting:
  alertmanagers: [http://alertmanager:9093]
