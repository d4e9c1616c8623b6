{{- if not .Values.auth.existingSecret }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "loadcast.secret" .)).data | default dict }}
{{- $tokens := dict }}
{{- range list "read" "write" "admin" "cluster-key" }}
{{- $_ := set $tokens . (get $kept . | b64dec | default (randAlphaNum 40)) }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "loadcast.secret" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
  annotations:
    # The volume outlives an uninstall, and a cluster's volume is of no use without its key.
    helm.sh/resource-policy: keep
data:
  {{- range $right, $token := $tokens }}
  {{ $right }}: {{ b64enc $token }}
  {{- end }}
  tokens: {{ printf "read %s\nwrite %s\nadmin %s\n" $tokens.read $tokens.write $tokens.admin | b64enc }}
{{- end }}
