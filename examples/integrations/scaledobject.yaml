apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shop
spec:
  scaleTargetRef: {name: shop}
  minReplicaCount: 1
  maxReplicaCount: 20
  fallback: {failureThreshold: 3, replicas: 6} # Used while loadcast gives errors. Make it enough for your peak.
  triggers:
    - type: external
      metricType: AverageValue # The scaler gives the total load, and the fallback needs this type.
      metadata:
        scalerAddress: loadcast.default.svc:50051
        query: sum(rate(http_requests_total{deployment="shop"}[2m]))
        target: "50"
        horizon: 10m
        quantile: "0.9"
        tokenFromEnv: LOADCAST_READ_TOKEN # A variable of the deployment's first container.
