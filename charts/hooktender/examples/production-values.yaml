# A starting point, for the Kafka of strimzi.yaml. docs/production.md explains each choice.
image:
  repository: registry.example.com/hooktender

kafka:
  brokers: ["events-kafka-bootstrap.hooktender.svc:9093"]
  replicationFactor: 3
  tls:
    ca: {secretName: events-cluster-ca-cert}
  sasl:
    mechanism: scram-sha-512
    username: hooktender
    password: {secretName: hooktender}

ingest:
  autoscaling: {enabled: true}
  ingress: {enabled: true, host: hooks.example.com, tlsSecretName: hooks-example-com}
  resources:
    requests: {cpu: 500m, memory: 512Mi}
# The addresses of your ingress controller, and no others.
trustedProxies: [10.0.0.0/24]

dispatcher:
  cache: {persistent: true, size: 20Gi}
  resources:
    requests: {cpu: 500m, memory: 1Gi}

rbac:
  managementSubjects:
    - {kind: Group, name: on-call}

networkPolicy:
  enabled: true
  kafkaTo:
    - podSelector:
        matchLabels: {strimzi.io/cluster: events}
  extraEgress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: observability}
      ports: [{port: 4318}]

tracing:
  otlpEndpoint: http://collector.observability.svc:4318
  sampleRatio: 0.1

monitoring:
  serviceMonitor: {enabled: true}
  prometheusRule: {enabled: true}
  dashboard: {enabled: true}
