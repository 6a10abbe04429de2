# Three brokers with TLS and SCRAM, and a user for Hooktender. Needs the Strimzi operator, watching this namespace.
# production-values.yaml names the Service and the two Secrets that Strimzi makes of these.
apiVersion: kafka.strimzi.io/v1
kind: KafkaNodePool
metadata:
  name: nodes
  namespace: hooktender
  labels: {strimzi.io/cluster: events}
spec:
  replicas: 3
  roles: [controller, broker]
  storage: {type: persistent-claim, size: 100Gi}
---
apiVersion: kafka.strimzi.io/v1
kind: Kafka
metadata: {name: events, namespace: hooktender}
spec:
  kafka:
    listeners:
      - name: tls
        port: 9093
        type: internal
        tls: true
        authentication: {type: scram-sha-512}
    authorization: {type: simple}
    config:
      auto.create.topics.enable: false
      offsets.topic.replication.factor: 3
      min.insync.replicas: 2
  entityOperator:
    userOperator: {}
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: hooktender
  namespace: hooktender
  labels: {strimzi.io/cluster: events}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: hooktender., patternType: prefix}
        operations: [Read, Write, Create, Alter, AlterConfigs, DescribeConfigs]
      - resource: {type: group, name: hooktender., patternType: prefix}
        operations: [Read]
