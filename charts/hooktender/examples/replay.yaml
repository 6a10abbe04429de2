apiVersion: hooktender.dev/v1alpha1
kind: Replay
metadata: {name: after-outage, namespace: shop}
spec: {subscription: billing, from: deadLetters}
