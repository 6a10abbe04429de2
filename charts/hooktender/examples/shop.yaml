# A source, and a subscription to a Service that is down: its Deployment has no replicas.
apiVersion: v1
kind: Namespace
metadata:
  name: shop
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
apiVersion: v1
kind: Secret
metadata:
  name: shop-webhooks
  namespace: shop
  labels: {hooktender.dev/secret: "true"}
# Known to everyone: make your own for anything but a trial.
stringData: {token: publisher-token, secret: whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw}
---
apiVersion: v1
kind: Service
metadata: {name: billing, namespace: shop}
spec:
  selector: {app: billing}
  ports: [{port: 80, targetPort: 8080}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: billing, namespace: shop}
spec:
  replicas: 0
  selector:
    matchLabels: {app: billing}
  template:
    metadata:
      labels: {app: billing}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - name: billing
          # Any image with Node will do. If you pushed Hooktender's to a registry, name it here.
          image: hooktender.local/hooktender:0.1.0
          command:
            - node
            - --eval
            - |
              http.createServer(async (request, response) => {
                console.log(request.url, request.headers["webhook-id"], String(Buffer.concat(await request.toArray())));
                response.end();
              }).listen(8080);
          readinessProbe:
            tcpSocket: {port: 8080}
            periodSeconds: 1
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSource
metadata: {name: orders, namespace: shop}
spec:
  auth:
    type: bearer
    secretRef: {name: shop-webhooks, key: token}
---
apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: billing, namespace: shop}
spec:
  sources: [orders]
  target: {url: "http://billing.shop.svc/hooks"}
  secretRef: {name: shop-webhooks, key: secret}
  retryPolicy: {maxRetries: 1, initialDelay: 1s}
