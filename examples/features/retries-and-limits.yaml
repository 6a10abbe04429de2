# Gentle with a small target: few requests at once, a fixed retry schedule and a quick breaker.
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: fragile, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: fragile, namespace: shop}
spec:
  sources: [fragile]
  target: {url: "https://app.example.com/fragile"}
  secretRef: {name: shop-webhooks, key: secret}
  timeout: 15s
  maxConcurrency: 4
  ratePerSecond: 10
  maxBacklog: 5Gi
  retryPolicy:
    schedule: [5s, 5m, 30m, 2h, 5h, 10h]
    noRetryStatuses: [400, 410]
    maxAge: 72h
  circuitBreaker: {volumeThreshold: 5, resetTimeout: 1m}
