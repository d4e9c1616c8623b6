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
        # OpenShift's DNS pods listen here.
        - {port: 5353}
        - {port: 5353, protocol: UDP}
        {{- if .Values.cluster.enabled }}
        - {port: {{ .Values.cluster.nats.port }}}
        {{- end }}
        {{- with dig "prometheus" "url" "" .Values.settings }}
        {{- $url := urlParse . }}
        - {port: {{ regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default (ternary 443 80 (eq $url.scheme "https")) }}}
        # A policy matches the pod's port, which may not be that of its Service.
        {{- range $.Values.networkPolicy.prometheusPodPorts }}
        - {port: {{ . }}}
        {{- end }}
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
    {{- $namespaces := .Values.networkPolicy.namespaces }}
    {{- /* A list of peers has always been all who may connect. */}}
    {{- if and $namespaces (not .Values.networkPolicy.from) }}
    - ports:
        - port: api
      from:
        {{- range $namespaces }}
        - {{ include "loadcast.namespacePeer" . }}
        {{- end }}
    {{- end }}
{{- end }}
