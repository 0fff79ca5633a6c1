# Sizes containers by quantiles of their use, as in the PromSketch paper's second scenario.

groups:
  - name: scaling
    interval: 1m
    rules:
      - record: container:memory_bytes:p95_7d
        expr: max by (namespace, container) (quantile_over_time(0.95, container_memory_working_set_bytes[7d]))

      - record: container:cpu_cores:p95_7d
        expr: quantile_over_time(0.95, max by (namespace, container) (rate(container_cpu_usage_seconds_total[5m]))[7d:5m])

      - alert: MemoryRequestTooHigh
        expr: |
          max by (namespace, container) (quantile_over_time(0.99, container_memory_working_set_bytes[7d]))
            / max by (namespace, container) (kube_pod_container_resource_requests{resource="memory"})
            < 0.5
        for: 1h
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.container }} uses {{ $value | humanizePercentage }} of the memory that it requests"
