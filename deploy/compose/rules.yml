groups:
  - name: node
    interval: 15s
    rules:
      - record: instance:node_load1:p95_7d
        expr: quantile_over_time(0.95, node_load1{job="node"}[7d])
      - alert: LoadIsUnusual
        expr: avg_over_time(node_load1{job="node"}[10m]) > 2 * quantile_over_time(0.95, node_load1{job="node"}[7d]) + 1
        for: 10m
        annotations:
          summary: "{{ $labels.instance }} has over twice its usual peak load."
