# Alert rules over /metrics/fleet and /metrics. Every node gives the whole fleet's lists, so each rule drops the target's labels.
groups:
  - name: loadcast
    rules:
      - alert: RunsOutSoon
        expr: >-
          min by (host, client, provider, cache, metric) (loadcast_risk_seconds_left) < 3 * 86400
          and max by (host, client, provider, cache, metric) (loadcast_risk_probability) >= 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.host }}{{ $labels.provider }}{{ $labels.cache }} {{ $labels.metric }} reaches its limit in {{ $value | humanizeDuration }}."
      - alert: UnusualValue
        expr: max by (host, client, provider, cache, metric, kind) (loadcast_anomaly_severity{kind!="stopped"}) >= 3
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.host }}{{ $labels.provider }}{{ $labels.cache }} {{ $labels.metric }} is unusually {{ $labels.kind }}."
      - alert: StoppedReporting
        expr: max by (host, client, provider, cache, metric) (loadcast_anomaly_severity{kind="stopped"})
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.host }}{{ $labels.provider }}{{ $labels.cache }} {{ $labels.metric }} has stopped reporting."
      - alert: ScalerNotPredictive
        expr: max by (object_namespace, object, host, metric) (loadcast_scaler_predictive) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.object_namespace }}/{{ $labels.object }} scales without a forecast; loadcast's log says why."
