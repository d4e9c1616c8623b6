# Build the image from the Dockerfile and push it to a registry of yours.
image:
  repository: loadcast
  tag: "" # Default: the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

# The settings file: any flag of `loadcast serve`, with underscores, and the tables of docs/integrations.md and docs/planning.md, such as
# `prometheus: {url: "http://prometheus.monitoring.svc:9090", scaler_queries: true}`. Remote write, OTLP and the KEDA
# scaler are always on. Unless it is set here, `max_series` is what fits in resources.limits.memory.
settings: {}

auth:
  # A secret with the keys `tokens` (the server's token file), `read` and `write` (one token each), and in a
  # cluster `cluster-key`.
  # Set it with Argo CD and any other tool that renders without a cluster, or each render makes new tokens.
  # Left empty, the chart makes one with random tokens, which Helm keeps through upgrades and an uninstall.
  existingSecret: ""

tls:
  # A secret with tls.crt, tls.key and ca.crt, as cert-manager makes it. Its certificate must name the service.
  secretName: ""
  # Admits only clients with a certificate from ca.crt. The agent and the ServiceMonitor then need clientSecretName.
  requireClientCertificates: false
  clientSecretName: ""

# Several nodes on an existing NATS with JetStream. See docs/cluster.md before changing nodeCount.
cluster:
  enabled: false
  nodeCount: 3
  name: main
  nats:
    urls: [] # Such as nats://nats.nats.svc:4222.
    # A secret with the key `credentials`: a .creds file, USER:PASSWORD, or a token.
    credentialsSecretName: ""
    # A secret with ca.crt, and with tls.crt and tls.key if the brokers ask for a client certificate.
    tlsSecretName: ""
    clientCertificate: false
    # The brokers' port, which the NetworkPolicy opens.
    port: 4222

service:
  type: ClusterIP
  port: 50051

persistence:
  size: 20Gi
  storageClass: ""

resources:
  requests: {cpu: 500m, memory: 1Gi}
  limits: {memory: 3Gi}

# Added to the server's container as they are, such as a volume with Prometheus' CA or token.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {} # Default in a cluster: no two pods on one machine.

# Adds the rules that give cpu, memory and disk from the node exporter. With any rule, series that match none are left out.
nodeExporterRules: false

# HAProxy's agent checks, for settings.pools.
haproxy:
  enabled: false
  port: 50053

# Only for a KEDA that shows a client certificate instead of tokenFromEnv: this gives the read right to every such
# certificate. It needs tls.requireClientCertificates.
keda:
  enabled: false

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# Alerts on what runs out and what is unusual. It needs the ServiceMonitor.
prometheusRule:
  enabled: false
  labels: {}

networkPolicy:
  enabled: false
  # Who may connect besides the agent. Empty means the pods of this namespace and of `namespaces`.
  from: []
  # Where KEDA and Prometheus run.
  namespaces: [keda, monitoring]
  # The ports of the pods behind settings.prometheus.url: Prometheus' own, and that of Thanos' querier.
  prometheusPodPorts: [9090, 10902]
  # Further egress rules. DNS, the brokers' port and Prometheus' ports are opened already.
  egress: []

# Reports each node's CPU, memory, load and disk, under the node's name.
agent:
  enabled: false
  interval: 5s
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 128Mi}
  nodeSelector: {}
  tolerations: []
