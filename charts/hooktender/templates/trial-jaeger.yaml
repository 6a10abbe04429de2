{{- define "hooktender.jaegerSettings" -}}
service:
  extensions: [jaeger_storage, jaeger_query]
  pipelines:
    traces: {receivers: [otlp], exporters: [jaeger_storage_exporter]}
  telemetry:
    metrics: {level: none}
extensions:
  jaeger_storage:
    backends:
      memory:
        memory: {max_traces: {{ int .Values.jaeger.maxTraces }}}
  jaeger_query:
    storage: {traces: memory}
    http: {endpoint: "0.0.0.0:16686"}
    grpc: {endpoint: "127.0.0.1:16685"}
receivers:
  otlp:
    protocols:
      http: {endpoint: "0.0.0.0:4318"}
exporters:
  jaeger_storage_exporter: {trace_storage: memory}
{{- end }}

{{- if .Values.jaeger.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "hooktender.metadata" (list $ "jaeger") | nindent 2 }}
data:
  jaeger.yaml: |
    {{- include "hooktender.jaegerSettings" . | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "hooktender.metadata" (list $ "jaeger") | nindent 2 }}
spec:
  selector:
    {{- include "hooktender.selector" (list $ "jaeger") | nindent 4 }}
  ports:
    - {name: query, port: 16686, targetPort: query, appProtocol: http}
    - {name: otlp, port: 4318, targetPort: otlp, appProtocol: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "hooktender.metadata" (list $ "jaeger") | nindent 2 }}
  annotations:
    kubernetes.io/description: "For trials only: traces are kept in memory. Set tracing.otlpEndpoint to use your own collector."
spec:
  replicas: 1
  selector:
    matchLabels:
      {{- include "hooktender.selector" (list $ "jaeger") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "hooktender.selector" (list $ "jaeger") | nindent 8 }}
      annotations:
        hooktender.dev/settings: {{ include "hooktender.jaegerSettings" . | sha256sum | quote }}
    spec:
      automountServiceAccountToken: false
      {{- include "hooktender.podBasics" (list $ .Values.jaeger) | nindent 6 }}
      containers:
        - name: jaeger
          {{- include "hooktender.container" (list $ .Values.jaeger.image) | nindent 10 }}
          args: [--config, /settings/jaeger.yaml]
          env:
            - {name: GOMEMLIMIT, value: {{ include "hooktender.heapMiB" .Values.jaeger.resources | mulf 1.5 | int }}MiB}
            # Otherwise it traces its own queries, and logs a failure to export each.
            - {name: OTEL_TRACES_SAMPLER, value: always_off}
          ports:
            - {name: query, containerPort: 16686}
            - {name: otlp, containerPort: 4318}
          readinessProbe:
            httpGet: {path: /api/services, port: query}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.jaeger.resources | nindent 12 }}
          volumeMounts:
            - {name: settings, mountPath: /settings, readOnly: true}
      volumes:
        - name: settings
          configMap: {name: {{ include "hooktender.name" . }}-jaeger}
{{- end }}
