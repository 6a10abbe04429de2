# Give GitHub the URL /webhook/shop/github. Only newly opened pull requests are delivered.
apiVersion: v1
kind: Secret
metadata: {name: github, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: replace-with-the-webhook-secret
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: github, namespace: shop}
spec:
  auth: {type: github, secretRef: {name: github, key: secret}}
  forwardHeaders: [X-GitHub-Event, X-GitHub-Delivery]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: github, namespace: shop}
spec:
  sources: [github]
  eventTypes: [pull_request]
  filter: body.action == "opened"
  target: {url: "https://app.example.com/github"}
  secretRef: {name: shop-webhooks, key: secret}
