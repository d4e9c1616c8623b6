apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shop
spec:
  scaleTargetRef: {name: shop}
  minReplicaCount: 1
  maxReplicaCount: 20
  # Used while a trigger's query fails. With this behavior, from KEDA 2.17, it never takes replicas away.
  fallback: {failureThreshold: 3, replicas: 6, behavior: currentReplicasIfHigher}
  triggers:
    # Keep the trigger that you have. Kubernetes follows whichever asks for more.
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        query: sum(rate(http_requests_total{deployment="shop"}[2m]))
        threshold: "50"
    - type: external
      metricType: AverageValue # The scaler gives the total load, and the fallback needs this type.
      metadata:
        scalerAddress: loadcast.default.svc:50051
        query: sum(rate(http_requests_total{deployment="shop"}[2m]))
        target: "50"
        horizon: 10m
        quantile: "0.9"
        ignoreNullValues: "true"
        tokenFromEnv: LOADCAST_READ_TOKEN # A variable of the deployment's first container.
