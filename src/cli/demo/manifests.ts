export const PUBLISHER_TOKEN = "demo-token";

export function demoManifests(targetUrl: string, signingSecret: string): string {
  return `# The demo follows this folder: save a change and it applies within a second.
apiVersion: v1
kind: Secret
metadata:
  name: shop-webhooks
  namespace: shop
  labels: {hooktender.dev/secret: "true"}
stringData:
  token: ${PUBLISHER_TOKEN}
  secret: ${signingSecret}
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
  eventTypes: ["order.*"]
  target: {url: "${targetUrl}/billing"}
  secretRef: {name: shop-webhooks, key: secret}
  retryPolicy: {maxRetries: 2, initialDelay: 400ms}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: warehouse, namespace: shop}
spec:
  eventTypes: ["stock.*"]
  target: {url: "${targetUrl}/warehouse"}
  secretRef: {name: shop-webhooks, key: secret}
  maxConcurrency: 1
  retryPolicy: {maxRetries: 10, initialDelay: 500ms}
  circuitBreaker: {volumeThreshold: 3, resetTimeout: 3s}
`;
}

export const REPLAY_MANIFEST = `apiVersion: hooktender.dev/v1alpha1
kind: Replay
metadata: {name: after-the-fix, namespace: shop}
spec: {subscription: billing, from: deadLetters}
`;
