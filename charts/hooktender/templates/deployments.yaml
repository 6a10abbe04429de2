{{- range $role := list "controller" "ingest" }}
{{- $own := get $.Values $role }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "hooktender.metadata" (list $ $role) | nindent 2 }}
spec:
  {{- if not (dig "autoscaling" "enabled" false $own) }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  revisionHistoryLimit: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "hooktender.selector" (list $ $role) | nindent 6 }}
  template:
    {{- include "hooktender.rolePod" (list $ $role) | nindent 4 }}
{{- end }}
