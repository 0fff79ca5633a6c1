apiVersion: 1
providers:
  - name: promsketch
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
