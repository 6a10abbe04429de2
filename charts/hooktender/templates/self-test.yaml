{{- /* `helm test`. The pod makes a source and a subscription of its own, which go when the Service goes. */ -}}
{{- $name := printf "%s-self-test" (include "hooktender.name" .) }}
{{- $namespace := include "hooktender.selfTestNamespace" . }}

{{- /* Takes (list $ weight deletePolicy). */ -}}
{{- define "hooktender.testMetadata" -}}
name: {{ include "hooktender.name" (first .) }}-self-test
namespace: {{ include "hooktender.selfTestNamespace" (first .) | quote }}
labels:
  {{- include "hooktender.labels" (list (first .) "self-test") | nindent 2 }}
annotations:
  helm.sh/hook: test
  helm.sh/hook-weight: {{ index . 1 | quote }}
  helm.sh/hook-delete-policy: {{ last . }}
{{- end }}
{{- $passing := "before-hook-creation,hook-succeeded,hook-failed" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "hooktender.testMetadata" (list $ 0 $passing) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "hooktender.testMetadata" (list $ 0 $passing) | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [services]
    resourceNames: [{{ $name }}]
    verbs: [get]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [hooktender.dev]
    resources: [webhooksources, webhooksubscriptions]
    verbs: [create, get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "hooktender.testMetadata" (list $ 1 $passing) | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote $namespace }}}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "hooktender.testMetadata" (list $ 0 $passing) | nindent 2 }}
spec:
  selector:
    {{- include "hooktender.selector" (list $ "self-test") | nindent 4 }}
  ports:
    - {name: http, port: 8080}
---
apiVersion: v1
kind: Pod
metadata:
  {{- /* Kept, for `helm test --logs`. */}}
  {{- include "hooktender.testMetadata" (list $ 2 "before-hook-creation") | nindent 2 }}
spec:
  restartPolicy: Never
  serviceAccountName: {{ $name }}
  {{- include "hooktender.podBasics" (list $ (pick .Values.controller "nodeSelector" "tolerations")) | nindent 2 }}
  containers:
    - name: self-test
      {{- include "hooktender.container" (list $ .Values.image) | nindent 6 }}
      args:
        - self-test
        - --namespace={{ $namespace }}
        - --service={{ $name }}
        - --ingest-url=http://{{ include "hooktender.name" . }}-ingest.{{ .Release.Namespace }}.svc:{{ int .Values.ingest.service.port }}
      resources:
        requests: {cpu: 50m, memory: 128Mi}
        limits: {memory: 256Mi}
