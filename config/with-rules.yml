# promsketch as a rule evaluator. Take the files out of Prometheus's `rule_files`, and list them here.
#
#   promsketch check --config.file=config/with-rules.yml
#   promsketch serve --config.file=config/with-rules.yml

backend:
  url: http://127.0.0.1:9090
  # Prometheus needs --web.enable-remote-write-receiver for this.
  write_url: http://127.0.0.1:9090/api/v1/write

rule_files: [rules/*.yml]

alerting:
  alertmanagers: [http://127.0.0.1:9093]
