# Give Slack the URL /webhook/shop/slack. Its URL challenge is answered for you.
apiVersion: v1
kind: Secret
metadata: {name: slack, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: replace-with-the-signing-secret
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: slack, namespace: shop}
spec:
  auth: {type: slack, secretRef: {name: slack, key: secret}}
  response: {status: 200}
  redactFields: [token]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: slack, namespace: shop}
spec:
  sources: [slack]
  eventTypes: [app_mention]
  target: {url: "https://app.example.com/slack"}
  secretRef: {name: shop-webhooks, key: secret}
