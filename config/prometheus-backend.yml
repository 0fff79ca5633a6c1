# promsketch in front of a Prometheus:
#
#   promsketch serve --config.file=config/prometheus-backend.yml
#
# It follows Prometheus by reading it. To be fresher with fewer reads, add to prometheus.yml:
#
#   remote_write:
#     - url: http://127.0.0.1:9490/api/v1/write
#
# Then point Grafana's Prometheus data source at http://127.0.0.1:9490.

backend:
  url: http://127.0.0.1:9090

cache:
  # These are cached from the start. Others are learned from the queries.
  series:
    # Quantiles, sums, extremes and counts of these series, for windows of up to 30 days.
    - match: '{job="node"}'
      window: 30d

    # theta adds distinct_over_time, entropy_over_time, l2_over_time and topk_over_time.
    - match: scrape_samples_scraped
      window: 7d
      sketches: [udd, theta]
