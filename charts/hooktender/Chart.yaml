apiVersion: v2
name: hooktender
description: "Webhook delivery for Kubernetes: signed, retried, dead-lettered, replayed and traced"
type: application
version: 0.1.0
appVersion: 0.1.0
# 1.30 has the preStop sleep that lets ingest leave its Service before it stops.
kubeVersion: ">=1.30.0-0"
keywords: [webhooks, operator, kafka]
annotations:
  artifacthub.io/license: Apache-2.0
