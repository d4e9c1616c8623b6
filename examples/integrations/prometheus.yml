global:
  scrape_interval: 15s

scrape_configs:
  - job_name: node
    static_configs:
      - targets: ["127.0.0.1:9100"]
  - job_name: forecasts
    metrics_path: /metrics/forecasts
    authorization: {credentials: READ_TOKEN}
    static_configs:
      - targets: ["127.0.0.1:50051"]

# Each entry is asked only about its own name, so other queries never wait for loadcast.
remote_read:
  - url: http://127.0.0.1:50051/api/v1/read
    required_matchers: {__name__: loadcast_observed}
    authorization: {credentials: READ_TOKEN}
    read_recent: true
    filter_external_labels: false
  - url: http://127.0.0.1:50051/api/v1/read
    required_matchers: {__name__: loadcast_expected}
    authorization: {credentials: READ_TOKEN}
    read_recent: true
    filter_external_labels: false
  - url: http://127.0.0.1:50051/api/v1/read
    required_matchers: {__name__: loadcast_quantile}
    authorization: {credentials: READ_TOKEN}
    read_recent: true
    filter_external_labels: false

remote_write:
  - url: http://127.0.0.1:50051/api/v1/write
    authorization: {credentials: WRITE_TOKEN}
    # Send only what the rules take. This also keeps the scraped forecasts from coming back.
    write_relabel_configs:
      - source_labels: [__name__]
        regex: node_(cpu|memory|filesystem)_.+|http_requests_total|app.*
        action: keep
    queue_config: {batch_send_deadline: 1s}
