# The publisher gets the target's answer. If the target is down, the event is queued and the answer is 202.
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: quotes, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: quotes, namespace: shop}
spec:
  sources: [quotes]
  target: {url: "https://app.example.com/quotes"}
  secretRef: {name: shop-webhooks, key: secret}
  mode: sync
  fallback: async
  timeout: 1s
