{{- $settings := deepCopy .Values.settings }}
{{- if .Values.nodeExporterRules }}
{{- $_ := set $settings "node_exporter" true }}
{{- end }}
{{- with dig "limits" "memory" "" .Values.resources }}
{{- if not (hasKey $settings "max_series") }}
{{- $_ := set $settings "max_series" (include "loadcast.seriesThatFit" . | int64) }}
{{- end }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
data:
  loadcast.toml: |
    {{- range $key, $value := $settings }}
    {{- if not (kindIs "invalid" $value) }}
    {{ toRawJson $key }} = {{ include "loadcast.toml" $value }}
    {{- end }}
    {{- end }}
