# Events of one account arrive one at a time, in the order accepted. A failure holds only that account.
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: ledger, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
  orderingKey: {field: account}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: ledger, namespace: shop}
spec:
  sources: [ledger]
  target: {url: "https://app.example.com/ledger"}
  secretRef: {name: shop-webhooks, key: secret}
  ordering: key
