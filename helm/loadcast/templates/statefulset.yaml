{{- $cluster := .Values.cluster }}
{{- $nats := ternary $cluster.nats dict $cluster.enabled }}
{{- include "loadcast.refuseImpossibleChanges" . }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "loadcast.name" . }}
  labels: {{- include "loadcast.labels" (list . "server") | nindent 4 }}
spec:
  serviceName: {{ include "loadcast.name" . }}-pods
  replicas: {{ ternary $cluster.nodeCount 1 $cluster.enabled }}
  # A node may need another to catch up from before it is ready.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "loadcast.selector" (list . "server") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "loadcast.labels" (list . "server") | nindent 8 }}
      annotations: {{ merge (dict "checksum/settings" (include (print .Template.BasePath "/configmap.yaml") . | sha256sum)) .Values.podAnnotations | toJson }}
    spec:
      {{- include "loadcast.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: 90
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      {{- if and $cluster.enabled (not .Values.affinity) }}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {{- include "loadcast.selector" (list . "server") | nindent 18 }}
      {{- else }}
      affinity: {{ toJson .Values.affinity }}
      {{- end }}
      containers:
        - name: loadcast
          {{- include "loadcast.container" . | nindent 10 }}
          args:
            - serve
            - --config=/etc/loadcast/settings/loadcast.toml
            - --data-dir=/data
            - --listen=[::]:50051
            - --health-listen=[::]:50052
            - --tokens=/etc/loadcast/tokens/tokens
            - --log-format=json
            - --shutdown-delay=3s
            {{- if .Values.tls.secretName }}
            - --tls-cert=/etc/loadcast/tls/tls.crt
            - --tls-key=/etc/loadcast/tls/tls.key
            {{- end }}
            {{- if .Values.tls.requireClientCertificates }}
            {{- $_ := required "tls.requireClientCertificates needs tls.secretName" .Values.tls.secretName }}
            - --tls-client-ca=/etc/loadcast/tls/ca.crt
            {{- end }}
            {{- if .Values.keda.enabled }}
            {{- if not .Values.tls.requireClientCertificates }}{{ fail "keda.enabled needs tls.requireClientCertificates" }}{{ end }}
            - --client-cert-rights=read
            {{- end }}
            {{- if .Values.haproxy.enabled }}
            - --haproxy-listen=[::]:50053
            {{- end }}
            {{- if $cluster.enabled }}
            - --nats={{ join "," $nats.urls | required "cluster.enabled needs cluster.nats.urls" }}
            - --node-count={{ $cluster.nodeCount }}
            - --cluster-name={{ $cluster.name }}
            - --cluster-key=/etc/loadcast/tokens/cluster-key
            {{- if $nats.credentialsSecretName }}
            - --nats-credentials=/etc/loadcast/nats-credentials/credentials
            {{- end }}
            {{- if $nats.tlsSecretName }}
            - --nats-ca=/etc/loadcast/nats-tls/ca.crt
            {{- end }}
            {{- if $nats.clientCertificate }}
            {{- $_ := required "cluster.nats.clientCertificate needs cluster.nats.tlsSecretName" $nats.tlsSecretName }}
            - --nats-cert=/etc/loadcast/nats-tls/tls.crt
            - --nats-key=/etc/loadcast/nats-tls/tls.key
            {{- end }}
            {{- end }}
          {{- if or $cluster.enabled .Values.extraEnv }}
          env:
            {{- if $cluster.enabled }}
            - name: LOADCAST_NODE_INDEX
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
            {{- end }}
            {{- range .Values.extraEnv }}
            - {{ toJson . }}
            {{- end }}
          {{- end }}
          ports:
            {{- if .Values.haproxy.enabled }}
            - {name: haproxy, containerPort: 50053}
            {{- end }}
            - {name: api, containerPort: 50051}
            - {name: health, containerPort: 50052}
          livenessProbe:
            grpc: {port: 50052, service: liveness}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{ toJson .Values.resources }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: settings, mountPath: /etc/loadcast/settings, readOnly: true}
            - {name: tokens, mountPath: /etc/loadcast/tokens, readOnly: true}
            {{- if .Values.tls.secretName }}
            - {name: tls, mountPath: /etc/loadcast/tls, readOnly: true}
            {{- end }}
            {{- $natsSecrets := dict "nats-credentials" $nats.credentialsSecretName "nats-tls" $nats.tlsSecretName }}
            {{- range $name, $secret := $natsSecrets }}
            {{- if $secret }}
            - {name: {{ $name }}, mountPath: /etc/loadcast/{{ $name }}, readOnly: true}
            {{- end }}
            {{- end }}
            {{- range .Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- range .Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
        {{- range $name, $secret := $natsSecrets }}
        {{- if $secret }}
        - name: {{ $name }}
          secret: {secretName: {{ $secret }}}
        {{- end }}
        {{- end }}
        - name: settings
          configMap: {name: {{ include "loadcast.name" . }}}
        - name: tokens
          secret:
            secretName: {{ include "loadcast.secret" . }}
            items:
              - {key: tokens, path: tokens}
              {{- if $cluster.enabled }}
              - {key: cluster-key, path: cluster-key}
              {{- end }}
        {{- if .Values.tls.secretName }}
        - name: tls
          secret: {secretName: {{ .Values.tls.secretName }}}
        {{- end }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.persistence.size }}}
