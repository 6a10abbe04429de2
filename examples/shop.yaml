# The smallest complete set-up. Publish to /webhook/shop/orders with "Authorization: Bearer publisher-token".
# The folders beside this file add one provider or feature each, in the same namespace.
apiVersion: v1
kind: Namespace
metadata: {name: shop}
---
apiVersion: v1
kind: Secret
metadata:
  name: shop-webhooks
  namespace: shop
  labels: {hooktender.dev/secret: "true"} # Hooktender sees no other Secrets
stringData:
  token: publisher-token
  secret: whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw # make your own: echo "whsec_$(openssl rand -base64 24)"
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: orders, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: billing, namespace: shop}
spec:
  sources: [orders]
  target: {url: "https://billing.example.com/hooks"}
  secretRef: {name: shop-webhooks, key: secret}
  retryPolicy: {maxRetries: 5, initialDelay: 60s}
