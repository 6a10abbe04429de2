# Counts billing's dead letters that ended in a server error. Under a new name and without dryRun, it sends them.
apiVersion: hooktender.dev/v1alpha1
kind: Replay
metadata: {name: count-server-errors, namespace: shop}
spec:
  subscription: billing
  from: deadLetters
  statusCode: {gte: 500}
  dryRun: true
  ttlAfterFinished: 24h
