# A 30-day objective: 99.9% of requests succeed.

groups:
  - name: slo
    interval: 1m
    rules:
      - record: job:request_errors:ratio30d
        expr: |
          sum by (job) (increase(http_requests_total{code=~"5.."}[30d]))
            / sum by (job) (increase(http_requests_total[30d]))

      - record: job:error_budget:remaining30d
        expr: 1 - job:request_errors:ratio30d / 0.001

      - alert: ErrorBudgetLow
        expr: job:error_budget:remaining30d < 0.1
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.job }} has {{ $value | humanizePercentage }} of its error budget left"

      # At this pace the month's budget lasts two days.
      - alert: ErrorBudgetBurning
        expr: |
          sum by (job) (rate(http_requests_total{code=~"5.."}[1h])) / sum by (job) (rate(http_requests_total[1h])) > 14.4 * 0.001
          and
          sum by (job) (rate(http_requests_total{code=~"5.."}[5m])) / sum by (job) (rate(http_requests_total[5m])) > 14.4 * 0.001
        for: 2m
        labels:
          severity: page
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.job }} failed in the last hour"
