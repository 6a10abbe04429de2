# Tells a chat channel when deliveries fail, and when they work again.
apiVersion: v1
kind: Secret
metadata: {name: alerts, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  slack: https://hooks.example.com/replace-with-your-slack-url
  pager: https://pager.example.com/replace-me
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: watched, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
  alerts:
    - type: webhook
      urlFrom: {name: alerts, key: pager}
      secretRef: {name: shop-webhooks, key: secret}
      events: [signature_invalid]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: watched, namespace: shop}
spec:
  sources: [watched]
  target: {url: "https://app.example.com/watched"}
  secretRef: {name: shop-webhooks, key: secret}
  alerts:
    - type: slack
      urlFrom: {name: alerts, key: slack}
      events: [circuit_open, dead_letter, recovered]
