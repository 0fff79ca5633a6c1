# Detects a flood from many addresses, as in the PromSketch paper's first scenario.
#
# Each sample of `flow_source_address` is one packet's source address, as a number. Under attack there
# are far more different sources than usual, and they are spread more evenly.

groups:
  - name: attack-detection
    interval: 10s
    rules:
      - record: victim:flow_sources:distinct10m
        expr: distinct_over_time(flow_source_address[10m])

      - record: victim:flow_sources:entropy10m
        expr: entropy_over_time(flow_source_address[10m])

      # The alert repeats the expressions, because reading the recorded results would force them to be exact.
      - alert: DistributedFlood
        expr: |
          distinct_over_time(flow_source_address[10m]) > 3 * distinct_over_time(flow_source_address[10m] offset 10m)
          and
          entropy_over_time(flow_source_address[10m]) > 2 + entropy_over_time(flow_source_address[10m] offset 10m)
        keep_firing_for: 5m
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.victim }} has had packets from {{ $value | humanize }} addresses in 10 minutes"

      # One alert for each network that has newly come to send a tenth of the packets, while the entropy is up.
      - alert: FloodingNetwork
        expr: |
          (
            heavy_prefixes_over_time(0.1, flow_source_address[10m])
            unless
            heavy_prefixes_over_time(0.1, flow_source_address[10m] offset 10m)
          )
          and ignoring (prefix)
          entropy_over_time(flow_source_address[10m]) > 2 + entropy_over_time(flow_source_address[10m] offset 10m)
        keep_firing_for: 5m
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.prefix }} has sent {{ $labels.victim }} {{ $value | humanize }} packets in 10 minutes"
