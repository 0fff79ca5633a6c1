backend:
  url: http://prometheus-operated.monitoring.svc:9090

cache:
  # For each pod. Its memory limit should be 1.5 times this, and 300MiB.
  memory_limit: 2GiB

cluster:
  srv: _http._tcp.promsketch-members.monitoring.svc.cluster.local
  replicas: 2
