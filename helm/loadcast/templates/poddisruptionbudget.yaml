{{- if .Values.cluster.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
spec:
  # Each series is on two pods.
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "loadcast.selector" (list . "server") | nindent 6 }}
{{- end }}
