# Events that break the schema get 422. Of the rest, only large payments are delivered.
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: payments, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
  schemas:
    - eventType: payment.captured
      schema:
        type: object
        required: [amount, currency]
        properties:
          amount: {type: integer, minimum: 0}
          currency: {type: string, pattern: "^[A-Z]{3}$"}
  redactFields: [card.number]
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: payments, namespace: shop}
spec:
  sources: [payments]
  target: {url: "https://app.example.com/review"}
  secretRef: {name: shop-webhooks, key: secret}
  eventTypes: [payment.captured]
  filter: body.amount >= 10000
