# Stands in front of an old endpoint: open to one network, with a fixed answer, the caller's method and its query.
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: legacy, namespace: shop}
spec:
  auth: {type: none}
  allowCIDRs: [192.0.2.0/24] # behind a proxy, also set --trusted-proxies
  rateLimitPerMinute: 600
  forwardHeaders: ["*"]
  response: {status: 200, contentType: text/plain, body: OK}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: legacy, namespace: shop}
spec:
  sources: [legacy]
  target: {url: "https://app.example.com/legacy", method: preserve}
