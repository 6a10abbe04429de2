# CloudEvents need no set-up, in binary or structured mode. Forwarding ce-* keeps binary ones whole.
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: cloudevents, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
  forwardHeaders: ["ce-*"]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: cloudevents, namespace: shop}
spec:
  sources: [cloudevents]
  target: {url: "https://app.example.com/cloudevents"}
  secretRef: {name: shop-webhooks, key: secret}
  eventTypes: ["com.example.*"]
