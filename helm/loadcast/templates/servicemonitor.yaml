{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{ merge (include "loadcast.labels" (list . "server") | fromYaml) .Values.serviceMonitor.labels | toJson }}
spec:
  selector:
    matchLabels: {{- include "loadcast.selector" (list . "server") | nindent 6 }}
  endpoints:
    {{- $forecasts := .Values.settings.export | empty | ternary "" "/metrics/forecasts" }}
    {{- $fleet := .Values.prometheusRule.enabled | ternary "/metrics/fleet" "" }}
    {{- range $path := list "/metrics" $forecasts $fleet | compact }}
    {{- with $ }}
    - port: api
      path: {{ $path }}
      {{- if ne $path "/metrics" }}
      # The operator tells endpoints apart by their port alone, so they would share one `up`.
      relabelings:
        - {targetLabel: endpoint, replacement: {{ base $path }}}
      {{- end }}
      interval: {{ .Values.serviceMonitor.interval }}
      authorization:
        credentials: {name: {{ include "loadcast.secret" . }}, key: read}
      {{- if .Values.tls.secretName }}
      scheme: https
      tlsConfig:
        serverName: {{ include "loadcast.host" . }}
        ca:
          secret: {name: {{ .Values.tls.secretName }}, key: ca.crt}
        {{- if .Values.tls.requireClientCertificates }}
        cert:
          secret: {name: {{ include "loadcast.clientSecret" . }}, key: tls.crt}
        keySecret: {name: {{ include "loadcast.clientSecret" . }}, key: tls.key}
        {{- end }}
      {{- end }}
    {{- end }}
    {{- end }}
{{- end }}
