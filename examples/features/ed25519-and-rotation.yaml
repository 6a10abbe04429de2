# Each line signs every delivery, so receivers can change over one by one. The first here is an ed25519 key.
# Both are published test values: replace them.
apiVersion: v1
kind: Secret
metadata: {name: rotating, namespace: shop, labels: {hooktender.dev/secret: "true"}}
stringData:
  secret: |
    whsk_6Xb/dCcHpPea21PS1N9VY/NZW723CEc77N4rJCubMbfVKIDij2HKpMKkioLlX0dRqSKJp4AJ6p9lMicMFs6Kvg==
    whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: rotating, namespace: shop}
spec:
  auth: {type: bearer, secretRef: {name: shop-webhooks, key: token}}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: rotating, namespace: shop}
spec:
  sources: [rotating]
  target: {url: "https://app.example.com/rotating"}
  secretRef: {name: rotating, key: secret}
