apiVersion: 1
datasources:
  - name: promsketch
    uid: promsketch
    type: prometheus
    access: proxy
    url: http://promsketch:9490
    isDefault: true
