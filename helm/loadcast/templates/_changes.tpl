{{/* Stops an upgrade that Kubernetes would refuse half-way, or after which the pods would not start. */}}
{{- define "loadcast.refuseImpossibleChanges" -}}
{{- with (lookup "apps/v1" "StatefulSet" .Release.Namespace (include "loadcast.name" .)).spec -}}
{{- $claim := (first .volumeClaimTemplates).spec -}}
{{- $size := $claim.resources.requests.storage -}}
{{- if ne (include "loadcast.bytes" $size) (include "loadcast.bytes" $.Values.persistence.size) -}}
{{- fail (printf "persistence.size is %s and cannot change in a StatefulSet. Resize the claims, delete the StatefulSet with --cascade=orphan, and upgrade again" $size) -}}
{{- end -}}
{{- if ne ($claim.storageClassName | default "") $.Values.persistence.storageClass -}}
{{- fail "persistence.storageClass cannot change. Install a second release, and merge a backup into it" -}}
{{- end -}}
{{- $fixed := list -}}
{{- range (first .template.spec.containers).args -}}
{{- if regexMatch "^--(node-count|cluster-name)=" . }}{{ $fixed = append $fixed . }}{{ end -}}
{{- end -}}
{{- $cluster := $.Values.cluster -}}
{{- $wanted := ternary (printf "--node-count=%d --cluster-name=%s" (int $cluster.nodeCount) $cluster.name) "" $cluster.enabled -}}
{{- if ne (join " " $fixed) $wanted -}}
{{- fail (printf "cluster.enabled, cluster.nodeCount and cluster.name cannot change; the release runs %s. Install a second release, and merge a backup into it" (join " " $fixed | default "a single node")) -}}
{{- end -}}
{{- end -}}
{{- end -}}
