{{- $name := include "hooktender.name" . }}

{{- /* Takes (list $ values), where the values have `namespace` and `labels`. */ -}}
{{- define "hooktender.monitoringMetadata" -}}
{{- $metadata := include "hooktender.metadata" (list (first .) "monitoring") | fromYaml -}}
{{- mergeOverwrite $metadata (pick (last .) "labels") (dict "namespace" ((last .).namespace | default $metadata.namespace)) | toYaml -}}
{{- end }}

{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "hooktender.monitoringMetadata" (list $ .) | nindent 2 }}
spec:
  namespaceSelector:
    matchNames: [{{ quote $.Release.Namespace }}]
  selector:
    matchLabels:
      {{- include "hooktender.selector" (list $ "metrics") | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .interval }}
      # On a subscription's series, `namespace` is the subscription's and not the pod's.
      honorLabels: true
      relabelings:
        - {action: replace, targetLabel: job, replacement: {{ $name }}}
        - {action: replace, targetLabel: role, sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]}
{{- end }}
{{- end }}

{{- with .Values.monitoring.prometheusRule }}
{{- if .enabled }}
{{- $all := $.Files.Get "files/alerts.yaml" | replace "$JOB" $name | replace "$PARTITIONS" (toString (int $.Values.partitions)) | fromYamlArray }}
{{- $disabled := .disabledAlerts }}
{{- $rules := list }}
{{- $unknown := $disabled }}
{{- range $all }}
{{- $unknown = without $unknown .alert }}
{{- if not (has .alert $disabled) }}{{ $rules = append $rules . }}{{ end }}
{{- end }}
{{- with $unknown }}{{ fail (printf "monitoring.prometheusRule.disabledAlerts names no alert of this chart: %s." (join ", " .)) }}{{ end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "hooktender.monitoringMetadata" (list $ .) | nindent 2 }}
spec:
  groups:
    - name: {{ $name }}
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
{{- end }}

{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "hooktender.monitoringMetadata" (list $ .) | nindent 2 }}
data:
  hooktender.json: {{ $.Files.Get "files/dashboard.json" | fromJson | toRawJson | quote }}
{{- end }}
{{- end }}
