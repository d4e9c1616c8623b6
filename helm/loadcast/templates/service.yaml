{{- range $headless := list false true }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "loadcast.name" $ }}{{ if $headless }}-pods{{ end }}
  labels: {{- include "loadcast.labels" (list $ (ternary "pods" "server" $headless)) | nindent 4 }}
spec:
  {{- if $headless }}
  clusterIP: None
  {{- else }}
  type: {{ $.Values.service.type }}
  {{- end }}
  ipFamilyPolicy: PreferDualStack
  selector: {{- include "loadcast.selector" (list $ "server") | nindent 4 }}
  ports:
    - {name: api, port: {{ $.Values.service.port }}, targetPort: api, appProtocol: tcp}
    {{- if $.Values.haproxy.enabled }}
    - {name: haproxy, port: {{ $.Values.haproxy.port }}, targetPort: haproxy}
    {{- end }}
{{- end }}
