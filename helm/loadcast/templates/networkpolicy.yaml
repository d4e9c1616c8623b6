{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "loadcast.selector" (list . "server") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  egress:
    - ports:
        - {port: 53}
        - {port: 53, protocol: UDP}
        {{- if .Values.cluster.enabled }}
        - {port: {{ .Values.cluster.nats.port }}}
        {{- end }}
        {{- with dig "prometheus" "url" "" .Values.settings }}
        {{- $url := urlParse . }}
        - {port: {{ regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default (ternary 443 80 (eq $url.scheme "https")) }}}
        {{- end }}
    {{- range .Values.networkPolicy.egress }}
    - {{ toJson . }}
    {{- end }}
  ingress:
    - ports:
        - port: api
        {{- if .Values.haproxy.enabled }}
        - port: haproxy
        {{- end }}
      from:
        - podSelector:
            matchLabels: {{- include "loadcast.selector" (list . "agent") | nindent 14 }}
        {{- .Values.networkPolicy.from | default (list (dict "podSelector" dict)) | toYaml | nindent 8 }}
{{- end }}
