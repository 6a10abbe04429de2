{{- /* Combinations that the schema cannot refuse with a useful message. This file renders nothing. */ -}}
{{- $kafka := .Values.kafka -}}
{{- $usesTls := or $kafka.tls.enabled $kafka.tls.ca.secretName $kafka.tls.clientCertificate.secretName -}}
{{- $sasl := compact (list $kafka.sasl.mechanism $kafka.sasl.username $kafka.sasl.password.secretName) -}}

{{- if and (not $kafka.brokers) (or $usesTls $sasl (gt (int $kafka.replicationFactor) 1)) -}}
  {{- fail "kafka.tls, kafka.sasl and kafka.replicationFactor need kafka.brokers: the trial broker is one node with neither TLS nor SASL." -}}
{{- end -}}
{{- if and $sasl (ne (len $sasl) 3) -}}
  {{- fail "SASL needs all of kafka.sasl.mechanism, kafka.sasl.username and kafka.sasl.password.secretName." -}}
{{- end -}}
{{- if and .Values.jaeger.enabled .Values.tracing.otlpEndpoint -}}
  {{- fail "Set either jaeger.enabled or tracing.otlpEndpoint, not both." -}}
{{- end -}}
{{- if gt (int .Values.dispatcher.replicas) (int .Values.partitions) -}}
  {{- fail "dispatcher.replicas is above partitions, so some pods would have no work. Raise partitions instead." -}}
{{- end -}}
{{- if ge (include "hooktender.bytes" .Values.dispatcher.historyMaxBytes | int64) (include "hooktender.bytes" .Values.dispatcher.cache.size | int64) -}}
  {{- fail "dispatcher.cache.size must be above dispatcher.historyMaxBytes: it also holds the events that wait." -}}
{{- end -}}
{{- if gt (include "hooktender.bytes" .Values.maxBodyBytes | int64) 16777216 -}}
  {{- fail "maxBodyBytes can be at most 16Mi." -}}
{{- end -}}
{{- if gt (int .Values.ingest.autoscaling.minReplicas) (int .Values.ingest.autoscaling.maxReplicas) -}}
  {{- fail "ingest.autoscaling.minReplicas is above ingest.autoscaling.maxReplicas." -}}
{{- end -}}
{{- if and .Values.networkPolicy.enabled $kafka.brokers (not .Values.networkPolicy.kafkaTo) -}}
  {{- fail "networkPolicy.enabled with kafka.brokers needs networkPolicy.kafkaTo, or no pod could reach Kafka." -}}
{{- end -}}
{{- if and .Values.watchNamespaces (not (has (include "hooktender.selfTestNamespace" .) .Values.watchNamespaces)) -}}
  {{- fail "selfTest.namespace must be one of watchNamespaces." -}}
{{- end -}}

{{- /* The only lookup. It changes no output, and where it sees no cluster the controller refuses instead. */ -}}
{{- $installed := lookup "apps/v1" "StatefulSet" .Release.Namespace (printf "%s-dispatcher" (include "hooktender.name" .)) | dig "metadata" "annotations" dict -}}
{{- $inUse := get $installed "hooktender.dev/partitions" | int -}}
{{- if and (gt $inUse (int .Values.partitions)) (eq (get $installed "hooktender.dev/topic-prefix") $kafka.topicPrefix) -}}
  {{- fail (printf "partitions cannot go from %d to %d: a Kafka topic cannot shrink, and subscriptions live on every partition. Keep partitions=%d, and lower dispatcher.replicas to run fewer pods." $inUse (int .Values.partitions) $inUse) -}}
{{- end -}}
