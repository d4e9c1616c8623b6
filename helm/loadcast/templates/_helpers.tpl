{{- define "loadcast.name" -}}
{{- ternary .Release.Name (printf "%s-loadcast" .Release.Name) (contains "loadcast" .Release.Name) | trunc 46 | trimSuffix "-" -}}
{{- end -}}

{{/* Takes the root and a component's name. */}}
{{- define "loadcast.selector" -}}
app.kubernetes.io/name: loadcast
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "loadcast.labels" -}}
{{ include "loadcast.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end -}}

{{- define "loadcast.secret" -}}
{{- .Values.auth.existingSecret | default (printf "%s-tokens" (include "loadcast.name" .)) -}}
{{- end -}}

{{- define "loadcast.host" -}}
{{- printf "%s.%s.svc" (include "loadcast.name" .) .Release.Namespace -}}
{{- end -}}

{{- define "loadcast.clientSecret" -}}
{{- required "with tls.requireClientCertificates, set tls.clientSecretName" .Values.tls.clientSecretName -}}
{{- end -}}

{{- define "loadcast.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
{{- end -}}

{{- define "loadcast.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}

{{/* Takes a quantity such as 3Gi. */}}
{{- define "loadcast.bytes" -}}
{{- $units := dict "" 1 "k" 1e3 "K" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := regexFind "[A-Za-z]*$" (toString .) -}}
{{- $size := get $units $unit | required (printf "%v has the unknown unit %s" . $unit) -}}
{{- mulf (trimSuffix $unit (toString .) | float64) $size | int64 -}}
{{- end -}}

{{/* Takes a memory limit. It allows 400 MB, and 25 KB for each series. */}}
{{- define "loadcast.seriesThatFit" -}}
{{- divf (subf (include "loadcast.bytes" .) 4e8) 25e3 | int64 | max 1000 -}}
{{- end -}}

{{/*
Takes a value, and writes it as TOML on one line. toToml would write a whole number from a values file as 8080.0,
which is no integer. JSON writes it as 8080, and its strings are TOML's too.
*/}}
{{- define "loadcast.toml" -}}
{{- $items := list -}}
{{- if kindIs "map" . -}}
{{- range $key, $value := . -}}
{{- if not (kindIs "invalid" $value) -}}
{{- $items = append $items (printf "%s = %s" (toRawJson $key) (include "loadcast.toml" $value)) -}}
{{- end -}}
{{- end -}}
{{- printf "{%s}" (join ", " $items) -}}
{{- else if kindIs "slice" . -}}
{{- range . }}{{ $items = append $items (include "loadcast.toml" .) }}{{ end -}}
{{- printf "[%s]" (join ", " $items) -}}
{{- else if and (kindIs "float64" .) (ge (maxf . (mulf . -1)) 9e18) -}}
{{- printf "%e" . -}}
{{- else -}}
{{- toRawJson . -}}
{{- end -}}
{{- end -}}

{{/* Takes a namespace's name, and gives it as a peer of a NetworkPolicy. */}}
{{- define "loadcast.namespacePeer" -}}
{{- dict "namespaceSelector" (dict "matchLabels" (dict "kubernetes.io/metadata.name" .)) | toJson -}}
{{- end -}}
