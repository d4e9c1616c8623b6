{{- if .Values.agent.enabled }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ include "loadcast.name" . }}-agent
  labels: {{- include "loadcast.labels" (list . "agent") | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "loadcast.selector" (list . "agent") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "loadcast.labels" (list . "agent") | nindent 8 }}
    spec:
      {{- include "loadcast.pod" . | nindent 6 }}
      nodeSelector: {{ toJson .Values.agent.nodeSelector }}
      tolerations: {{ toJson .Values.agent.tolerations }}
      containers:
        - name: agent
          {{- include "loadcast.container" . | nindent 10 }}
          args:
            - agent
            - --server={{ include "loadcast.host" . }}:{{ .Values.service.port }}
            - --interval={{ .Values.agent.interval }}
            - --token-file=/etc/loadcast/token/write
            - --log-format=json
            {{- if .Values.tls.secretName }}
            - --ca-cert=/etc/loadcast/authority/ca.crt
            {{- end }}
            {{- if .Values.tls.requireClientCertificates }}
            - --client-cert=/etc/loadcast/identity/tls.crt
            - --client-key=/etc/loadcast/identity/tls.key
            {{- end }}
          env:
            - name: LOADCAST_HOST
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          resources: {{ toJson .Values.agent.resources }}
          volumeMounts:
            - {name: token, mountPath: /etc/loadcast/token, readOnly: true}
            {{- if .Values.tls.secretName }}
            - {name: authority, mountPath: /etc/loadcast/authority, readOnly: true}
            {{- end }}
            {{- if .Values.tls.requireClientCertificates }}
            - {name: identity, mountPath: /etc/loadcast/identity, readOnly: true}
            {{- end }}
      volumes:
        - name: token
          secret:
            secretName: {{ include "loadcast.secret" . }}
            items: [{key: write, path: write}]
        {{- if .Values.tls.secretName }}
        - name: authority
          secret:
            secretName: {{ .Values.tls.secretName }}
            items: [{key: ca.crt, path: ca.crt}]
        {{- end }}
        {{- if .Values.tls.requireClientCertificates }}
        - name: identity
          secret: {secretName: {{ include "loadcast.clientSecret" . }}}
        {{- end }}
{{- end }}
