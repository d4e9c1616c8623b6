apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shop
spec:
  scaleTargetRef: {name: shop}
  minReplicaCount: 1
  fallback: {failureThreshold: 3, replicas: 6} # Used while loadcast has no fresh data.
  triggers:
    - type: external
      metadata:
        scalerAddress: loadcast.default.svc:50051
        host: shop
        metric: requests
        target: "50"
        horizon: 10m
        quantile: "0.9"
      authenticationRef: {name: loadcast-client} # A TriggerAuthentication with caCert, tlsClientCert and tlsClientKey.
