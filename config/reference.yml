# Every setting, with its default. Commented-out keys and `cache.series` show examples instead.
# All keys are optional, and an unknown key is an error. Paths are relative to this file.
# Write durations as in PromQL (30s, 7d) and sizes as 512MiB or 2GiB. Numbers and booleans may be quoted.
#
# A reload (SIGHUP or POST /-/reload) applies rule_files, rules, alerting, access, otlp, cluster.peers,
# backend.write_url, backend.write, cache.series, cache.queries, cache.max_error, tenancy.max_tenants and new
# tenants, and keeps alerts and cached data. A change to any other setting is logged and needs a restart.

backend:
  # The Prometheus, VictoriaMetrics, Thanos or Mimir behind the cache. --backend.url overrides it.
  # The URL may have a path prefix, a user and a password. Without a URL, promsketch runs standalone.
  # url: http://127.0.0.1:9090
  # Set prometheus, victoriametrics, thanos or mimir to override the detection.
  kind: auto
  # The remote write endpoint for the results of rules.
  # write_url: http://127.0.0.1:9090/api/v1/write
  # Headers sent to the backend. They identify the tenant whose data is cached, so list your gateway's
  # own tenant header here. See docs/access.md.
  # headers: {X-Scope-OrgID: team-a}
  # How promsketch authenticates, as in Prometheus. `alerting` and `cluster` take these three keys too.
  # A secret may also be given inline, as `password` or `credentials`.
  # tls_config: {ca_file: ca.pem, cert_file: client.pem, key_file: client.key, server_name: prom, insecure_skip_verify: false}
  # basic_auth: {username: promsketch, password_file: secrets/password}
  # authorization: {type: Bearer, credentials_file: secrets/token}
  # The same three keys and `headers`, for write_url. Without them, write_url uses the settings above
  # only if it is on the same host as `url`.
  # write: {authorization: {credentials_file: secrets/write-token}}

ingest:
  # Labels that the remote write sender adds and the backend does not store. They are removed from written
  # series and added to alerts. By default they are read from the backend's /api/v1/status/config.
  # external_labels: {region: eu}
  # The label that tells the senders of an HA pair apart. Each series follows one sender at a time.
  # By default it is the external label with `replica` in its name.
  # replica_label: prometheus_replica
# How OTLP metrics get their names and labels, as in Prometheus. With a backend, use its values. See docs/otlp.md.
otlp:
  # Or UnderscoreEscapingWithoutSuffixes, NoUTF8EscapingWithSuffixes or NoTranslation. Escaping turns
  # http.route into http_route. Suffixes are the unit, and _total or _ratio.
  translation_strategy: UnderscoreEscapingWithSuffixes
  # The resource attributes that become labels of every series, such as [service.version].
  promote_resource_attributes: []
  # In place of that list: promote all of them, apart from the ignored ones.
  promote_all_resource_attributes: false
  ignore_resource_attributes: []
  # Keep service.name, service.namespace and service.instance.id on target_info, beside job and instance.
  keep_identifying_resource_attributes: false
  # Add the scope's name, version, schema URL and attributes, as otel_scope_* labels.
  promote_scope_metadata: false
  # Turn histograms with explicit buckets into native histograms with custom buckets.
  convert_histograms_to_nhcb: false

cache:
  # The most memory that cached series and results may use. Give the process 1.5 times this, plus 300MiB.
  memory_limit: 2GiB
  # The largest error allowed in a value, as a share of the true value.
  max_error: 0.05
  # How long a new sample may take to show in answers. That matters little to a 30d window, and much to 1m.
  # Without remote write, the backend is read often enough to meet it.
  max_lag: 30s
  # How often the newest samples are compared with the backend.
  reconcile_interval: 1m
  # How far back that comparison reads, also for rules and max_error=0. Samples that arrive later than
  # this are found by comparing counts.
  reconcile_overlap: 5m
  # How often every cached series' count and sum are compared with the backend. Each pass makes the
  # backend read the whole window twice. A graph in use is also read whole this often.
  verify_interval: 6h
  # The largest share of time spent reading history from the backend. History comes by remote read from
  # Prometheus, by export from VictoriaMetrics, and otherwise by the query API.
  backfill_share: 0.5
  # With a backend, cache the selectors of repeated expensive queries, while that saves it more than it costs.
  learn: true
  results:
    # With a backend, keep the results of graphs and of label look-ups. They take up to half of
    # memory_limit, as far as the series leave room.
    enabled: true
  audit:
    share: 0.01 # The share of cache hits that are compared with the backend.
    interval: 1m # The shortest time between two audits.

  # The series to cache. An entry serves a query whose matchers imply its own: this one serves
  # latency{job="api"} but not a bare `latency`. With a backend, an entry that does not fit is tried
  # again after 10m, then 20m, and so on.
  # Standalone with no entries, everything is kept for 24h with [udd, theta].
  series:
    - match: '{job="api"}' # Any selector. Leave it out to match every series.
      window: 24h # The longest window to answer. The cache keeps a quarter more than this.
      # Quantiles: udd, kll. Frequencies: theta, univ. Sums: sampling. Of two of a kind, the first answers.
      sketches: [udd]
      # Stops buckets from widening with age, for long graphs of short windows. Each bucket costs about
      # 150 bytes, plus its sketches.
      # max_bucket_width: 5m
      # Keeps summaries of samples that the backend's retention has deleted. See docs/storage.md.
      # keep_past_retention: true
  # PromQL queries whose selectors and subqueries are cached from the start.
  queries: []

  # How many of each series' newest samples stay raw, however old they are. The minimum is 256.
  # Within the window, 36 times buckets_per_size stay raw if that is more: 1,800 by default.
  # With a backend, that ends for a selector that is asked only for long windows.
  # Hundreds of thousands make a query hold up other work.
  raw_samples: 256
  # A bucket holds at most 1/n of the samples newer than it. A larger n gives tighter bounds and uses more memory.
  buckets_per_size: 50

  # The size of each sketch in one bucket. docs/storage.md says which changes empty the cache.
  sketch_sizes:
    udd:
      exact_values: 32 # Up to this many different values are counted exactly.
      bins: 32 # Bins widen until there are no more than this many.
      relative_error: 0.01 # Bins never widen past this error, even if that leaves more of them.
    kll:
      k: 256 # A sketch holds up to about 3 times k items.
    gk:
      entries: 256 # How many samples are kept, with their ranks.
    spline:
      bins: 192
    qdigest:
      nodes: 1024 # A node of the tree holds at most this fraction of the samples: 1/nodes.
    theta:
      values: 1024 # How many different values are counted. Beyond that, a random sample of them is.
      commonest: 128 # How many of the commonest values are counted in addition.
    univ:
      exact_values: 8192 # Up to this many different values are counted exactly.
      layers: 16
      rows: 3
      columns: 2048 # The lower half of the layers has a quarter as many.
      heavy_hitters: 256 # For each layer.
    elastic:
      slots: 1024 # How many of the commonest values are counted.
      columns: 1024 # In each of three rows of counters, which limit the other values' counts.
    residual:
      prefixes: 1024 # How many prefixes of each length are counted.
    sampling:
      rate: 0.1 # The share of samples that are kept.

storage:
  # How often a snapshot is written to --storage.path. One is also written when the write-ahead log
  # outgrows the last snapshot and 64MiB.
  snapshot_interval: 5m

access:
  # Bearer tokens, such as {token_file: secrets/grafana, rights: [read]}. `token` gives one inline.
  # The rights are read, write and admin. `tenants: [team-a]` binds a token to those. See docs/access.md.
  tokens: []

tenancy:
  # Gives each X-Scope-OrgID its own cache, limits and rules. See docs/tenants.md.
  enabled: false
  # The most tenants that requests may start. Past it, a new tenant's write gets a 400, and its queries are
  # not cached. Tenants that are listed below, or stored, always start.
  max_tenants: 32
  # Settings by tenant's name. Keys under backend, ingest, cache and limits replace the top-level ones,
  # but for limits.connections and limits.query_bytes, which are the server's. A tenant also takes its own
  # rule_files, alerting, and workers (1, or --workers for the default tenant).
  tenants: {}

# cluster:
#   # The URL by which the other nodes know this one. --cluster.self overrides it.
#   self: http://10.0.0.1:9490
#   # The URLs of all nodes, or else a DNS SRV name that lists them.
#   peers: []
#   srv: _http._tcp.promsketch-members.monitoring.svc.cluster.local
#   dns_servers: ['10.0.0.10:53'] # By default, the system's.
#   forget_after: 5m # How long a node stays a member after it leaves the SRV records, so that a restart moves nothing.
#   replicas: 2 # How many nodes hold each series.

# Prometheus rule files or PrometheusRule manifests. Globs are allowed.
rule_files: []

rules:
  # The interval of a group that gives none. By default it is the backend's, or else 1m.
  # evaluation_interval: 1m
  # The URL at which people reach promsketch, for links in alerts. It may have a path.
  # By default it is the listen address.
  # external_url: https://promsketch.example.org

alerting:
  # The URLs of the Alertmanagers.
  alertmanagers: []

# Each comment says what is limited, and then what happens beyond the limit.
limits:
  body_bytes: 32MiB # One write request, as sent: 413.
  decompressed_bytes: 128MiB # One write request, decompressed: 413.
  pending_write_bytes: 256MiB # All writes in progress: 503, so that senders retry.
  labels: 256 # Labels on one series: 400, and the rest of the write is kept.
  label_bytes: 64KiB # Label names and values of one series: 400, and the rest of the write is kept.
  series: 1000000 # Series in the cache: a selector is refused, or standalone the write gets a 400.
  selector_series: 250000 # Series in one selector or under one subquery, with a backend: it is not cached.
  learned_selectors: 100 # Learned selectors: the least used is dropped.
  connections: 4096 # Open connections: new ones are closed, and that is logged.
  concurrent_queries: 64 # Running queries: others wait.
  queued_queries: 1024 # Waiting queries: 503.
  query_bytes: 256KiB # The text of a query: 400 or 413.
  query_series: 500000 # Series that one query selects: the backend answers, or standalone 422.
  query_points: 5000000 # Series times steps, of all selectors or one operator: the backend answers, or standalone 422.
  query_timeout: 2m # The time for a query, including the wait for the backend: 503.
  queued_samples: 1000000 # Rule results waiting for write_url: the oldest are dropped.
  backend_samples: 50000000 # Raw samples that one query reads from the backend: 422.
