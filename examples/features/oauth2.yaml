# The target wants an OAuth2 token and an API key. Its URL is a secret too.
apiVersion: v1
kind: Secret
metadata: {name: crm, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  url: https://crm.example.com/in/replace-with-a-token
  apiKey: replace-me
  clientSecret: replace-me
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: crm, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: crm, namespace: shop}
spec:
  sources: [crm]
  target:
    urlFrom: {name: crm, key: url}
    headers:
      - {name: X-Tenant, value: shop}
      - {name: X-Api-Key, valueFrom: {name: crm, key: apiKey}}
    oauth2:
      tokenUrl: https://login.example.com/oauth/token
      clientId: hooktender
      clientSecretFrom: {name: crm, key: clientSecret}
      scopes: [events.write]
