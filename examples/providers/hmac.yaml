# For a sender with an HMAC scheme of its own.
apiVersion: v1
kind: Secret
metadata: {name: partner, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: replace-with-the-shared-secret
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: partner, namespace: shop}
spec:
  auth:
    type: hmac
    secretRef: {name: partner, key: secret}
    hmac:
      header: X-Partner-Signature
      prefix: "v1="
      timestampHeader: X-Partner-Time
      signedPayload: "{timestamp}.{body}"
  eventType: {field: event.name}
  eventId: {header: X-Partner-Delivery}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: partner, namespace: shop}
spec:
  sources: [partner]
  target: {url: "https://app.example.com/partner"}
  secretRef: {name: shop-webhooks, key: secret}
