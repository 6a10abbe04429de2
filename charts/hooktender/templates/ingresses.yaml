{{- range $role, $route := dict "controller" (list "/" "management") "ingest" (list "/webhook" "ingest") }}
{{- $ingress := (get $.Values $role).ingress }}
{{- if $ingress.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "hooktender.metadata" (list $ $role) | nindent 2 }}
  {{- with $ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $ingress.tlsSecretName }}
  tls:
    - {hosts: [{{ quote $ingress.host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ required (printf "%s.ingress.enabled needs %s.ingress.host." $role $role) $ingress.host | quote }}
      http:
        paths:
          - path: {{ first $route }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "hooktender.name" $ }}-{{ $role }}
                port: {name: {{ last $route }}}
{{- end }}
{{- end }}
