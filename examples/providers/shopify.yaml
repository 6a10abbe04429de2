# Give Shopify the URL /webhook/shop/shopify.
apiVersion: v1
kind: Secret
metadata: {name: shopify, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: replace-with-the-client-secret
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: shopify, namespace: shop}
spec:
  auth: {type: shopify, secretRef: {name: shopify, key: secret}}
  redactFields: [email, phone]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: shopify, namespace: shop}
spec:
  sources: [shopify]
  eventTypes: ["orders/*"]
  target: {url: "https://app.example.com/shopify"}
  secretRef: {name: shop-webhooks, key: secret}
