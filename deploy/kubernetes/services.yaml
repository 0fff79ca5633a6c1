# For writes and queries, which any pod takes.
apiVersion: v1
kind: Service
metadata:
  name: promsketch
  labels:
    app.kubernetes.io/name: promsketch
spec:
  selector:
    app.kubernetes.io/name: promsketch
  ports:
    - { name: http, port: 9490, targetPort: http }
---
# Its SRV records are the members. A pod that is not ready is still one, so that its share does not move.
apiVersion: v1
kind: Service
metadata:
  name: promsketch-members
  labels:
    app.kubernetes.io/name: promsketch-members
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: promsketch
  ports:
    - { name: http, port: 9490, targetPort: http }
