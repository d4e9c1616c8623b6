node: {id: edge, cluster: edge}
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: 8000}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.tcp_proxy
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy
                stat_prefix: web
                cluster: web
                max_connect_attempts: 3
  clusters:
    - name: web # The pool's name.
      type: EDS
      # loadcast only weighs the backends. It is this check that takes a dead one out.
      health_checks:
        - timeout: 1s
          interval: 1s
          no_traffic_interval: 1s
          unhealthy_threshold: 3
          healthy_threshold: 1
          tcp_health_check: {}
      ignore_health_on_host_removal: true # A host that leaves the pool goes at once.
      eds_cluster_config:
        eds_config:
          resource_api_version: V3
          api_config_source:
            api_type: GRPC
            transport_api_version: V3
            grpc_services:
              - envoy_grpc: {cluster_name: loadcast}
                initial_metadata: [{key: authorization, value: Bearer READ_TOKEN}]
    - name: loadcast
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              # Without pings, a connection to a machine that has vanished would be kept for good.
              connection_keepalive: {interval: 30s, timeout: 5s}
      load_assignment:
        cluster_name: loadcast
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 50051}}}
