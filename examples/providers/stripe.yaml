# Give Stripe the URL /webhook/shop/stripe. Its signature is passed on, so the target can keep using Stripe's SDK.
apiVersion: v1
kind: Secret
metadata: {name: stripe, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: whsec_replace_with_the_endpoint_secret
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: stripe, namespace: shop}
spec:
  auth: {type: stripe, secretRef: {name: stripe, key: secret}}
  forwardHeaders: [Stripe-Signature]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: stripe, namespace: shop}
spec:
  sources: [stripe]
  eventTypes: ["invoice.*", checkout.session.completed]
  target: {url: "https://app.example.com/stripe"}
  secretRef: {name: shop-webhooks, key: secret}
