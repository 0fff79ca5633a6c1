# It notifies no one. Its own page shows the alerts.
route:
  receiver: nobody
receivers:
  - name: nobody
