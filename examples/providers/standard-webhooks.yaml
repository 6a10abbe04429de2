# For any sender that follows Standard Webhooks, Svix included.
apiVersion: v1
kind: Secret
metadata: {name: standard, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: whsec_cmVwbGFjZS13aXRoLXlvdXItc2VjcmV0
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: standard, namespace: shop}
spec:
  auth: {type: standardWebhooks, secretRef: {name: standard, key: secret}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: standard, namespace: shop}
spec:
  sources: [standard]
  target: {url: "https://app.example.com/standard"}
  secretRef: {name: shop-webhooks, key: secret}
