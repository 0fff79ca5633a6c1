# With two replicas, answers are whole while one pod is away.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: promsketch
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: promsketch
