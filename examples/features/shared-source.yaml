# The shop team owns the source and lets the analytics team subscribe from its own namespace.
apiVersion: v1
kind: Namespace
metadata: {name: analytics}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: catalogue, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
  allowedNamespaces: [analytics]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: catalogue, namespace: analytics}
spec:
  sources: [shop/catalogue]
  target: {url: "https://analytics.example.com/catalogue"}
