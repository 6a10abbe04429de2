{{- $ingest := ternary .Values.ingest.autoscaling.maxReplicas .Values.ingest.replicas .Values.ingest.autoscaling.enabled }}
{{- range $role, $replicas := dict "controller" .Values.controller.replicas "ingest" $ingest "dispatcher" (include "hooktender.dispatchers" .) }}
{{- if and $.Values.podDisruptionBudgets.enabled (gt (int $replicas) 1) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "hooktender.metadata" (list $ $role) | nindent 2 }}
spec:
  maxUnavailable: 1
  # Pods that wait for Kafka must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "hooktender.selector" (list $ $role) | nindent 6 }}
{{- end }}
{{- end }}
