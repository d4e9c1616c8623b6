apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
data:
  loadcast.toml: {{ toToml .Values.settings | quote }}
