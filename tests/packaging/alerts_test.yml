rule_files: [../../helm/loadcast/files/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'loadcast_risk_seconds_left{host="soon",metric="disk",instance="a"}', values: 86400x30}
      - {series: 'loadcast_risk_seconds_left{host="soon",metric="disk",instance="b"}', values: 86400x30}
      - {series: 'loadcast_risk_probability{host="soon",metric="disk",instance="a"}', values: 0.9x30}
      - {series: 'loadcast_risk_seconds_left{host="later",metric="disk"}', values: 864000x30}
      - {series: 'loadcast_risk_probability{host="later",metric="disk"}', values: 0.9x30}
      - {series: 'loadcast_risk_seconds_left{host="unlikely",metric="disk"}', values: 86400x30}
      - {series: 'loadcast_risk_probability{host="unlikely",metric="disk"}', values: 0.2x30}
      - {series: 'loadcast_anomaly_severity{host="shop",metric="requests",kind="low"}', values: 8x30}
      - {series: 'loadcast_anomaly_severity{host="mild",metric="cpu",kind="high"}', values: 2x30}
      - {series: 'loadcast_anomaly_severity{host="gone",metric="cpu",kind="stopped"}', values: 3x30}
      - {series: 'loadcast_scaler_predictive{object_namespace="prod",object="stuck"}', values: 0x40}
      - {series: 'loadcast_scaler_predictive{object_namespace="prod",object="new"}', values: 0x5 1x35}
    alert_rule_test:
      - eval_time: 35m
        alertname: ScalerNotPredictive
        exp_alerts:
          - exp_labels: {severity: warning, object_namespace: prod, object: stuck}
            exp_annotations: {summary: prod/stuck scales without a forecast; loadcast's log says why.}
      - {eval_time: 5m, alertname: RunsOutSoon, exp_alerts: []}
      - eval_time: 20m
        alertname: RunsOutSoon
        exp_alerts:
          - exp_labels: {severity: warning, host: soon, metric: disk}
            exp_annotations: {summary: soon disk reaches its limit in 1d 0h 0m 0s.}
      - eval_time: 20m
        alertname: UnusualValue
        exp_alerts:
          - exp_labels: {severity: info, host: shop, metric: requests, kind: low}
            exp_annotations: {summary: shop requests is unusually low.}
      - eval_time: 20m
        alertname: StoppedReporting
        exp_alerts:
          - exp_labels: {severity: info, host: gone, metric: cpu}
            exp_annotations: {summary: gone cpu has stopped reporting.}
