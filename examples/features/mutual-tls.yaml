# A private CA and a client certificate. It is Ready once the Secret exists:
#   kubectl -n shop create secret generic bank-tls --from-file=ca.crt --from-file=tls.crt --from-file=tls.key
#   kubectl -n shop label secret bank-tls hooktender.dev/secret=true
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: bank, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: bank, namespace: shop}
spec:
  sources: [bank]
  target:
    url: https://bank.example.com/hooks
    tls:
      caFrom: {name: bank-tls, key: ca.crt}
      certificateFrom: {name: bank-tls, key: tls.crt}
      keyFrom: {name: bank-tls, key: tls.key}
