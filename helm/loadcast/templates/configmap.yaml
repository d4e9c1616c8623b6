{{- $settings := deepCopy .Values.settings }}
{{- if .Values.nodeExporterRules }}
{{- $cpu := dict "source" "node_cpu_seconds_total" "labels" (dict "mode" "idle") "metric" "cpu" "rate" true "combine" "mean" "scale" -1 "offset" 1 }}
{{- $memory := dict "source" "node_memory_MemAvailable_bytes" "divide_by" "node_memory_MemTotal_bytes" "metric" "memory" "scale" -1 "offset" 1 }}
{{- $_ := set $settings "ingest" (concat (list $cpu $memory) ($settings.ingest | default list)) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
data:
  loadcast.toml: {{ toToml $settings | quote }}
