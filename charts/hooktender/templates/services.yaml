{{- range $role, $port := dict "controller" "management" "ingest" "ingest" }}
{{- $service := (get $.Values $role).service }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "hooktender.metadata" (list $ $role) | nindent 2 }}
  {{- with $service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $service.type }}
  {{- if eq $service.type "LoadBalancer" }}
  # Keeps the client's address, which allowCIDRs and the rate limits go by.
  externalTrafficPolicy: Local
  {{- end }}
  selector:
    {{- include "hooktender.selector" (list $ $role) | nindent 4 }}
  ports:
    - {name: {{ $port }}, port: {{ int $service.port }}, targetPort: {{ $port }}, appProtocol: http}
{{- end }}
---
# Apart from the Services above, so that exposing one of them never exposes metrics.
apiVersion: v1
kind: Service
metadata:
  {{- include "hooktender.metadata" (list $ "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "hooktender.everyRole" . | nindent 4 }}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics, appProtocol: http}
