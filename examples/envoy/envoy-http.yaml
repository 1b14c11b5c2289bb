# Envoy on port 10000 asks pdp over HTTP (9192) before it passes a request to the upstream (8000).
static_resources:
  listeners:
    - name: ingress
      address:
        socket_address: {address: 127.0.0.1, port_value: 10000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                common_http_protocol_options:
                  headers_with_underscores_action: DROP_HEADER # some servers read x_user as x-user
                access_log:
                  - name: envoy.access_loggers.stdout
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        json_format:
                          method: "%REQ(:METHOD)%"
                          path: "%REQ(:PATH)%"
                          status: "%RESPONSE_CODE%"
                          pdp: "%DYNAMIC_METADATA(envoy.filters.http.ext_authz)%"
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: upstream}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable} # or an outage looks like a denial
                      # pdp sees only these headers, so list each one that routes.yaml reads.
                      allowed_headers:
                        patterns:
                          - exact: x-user
                          - exact: cookie
                          - exact: origin
                          - exact: access-control-request-method
                          - exact: x-request-id
                          - exact: traceparent
                          - exact: tracestate
                          - exact: b3
                          - prefix: x-b3-
                      http_service:
                        server_uri: {uri: "http://pdp", cluster: pdp, timeout: 2s}
                        authorization_response:
                          allowed_upstream_headers:
                            patterns:
                              - prefix: x-pdp-
                          allowed_client_headers_on_success:
                            patterns:
                              - exact: x-pdp-decision
                              - exact: x-pdp-decision-id
                              - exact: x-pdp-revision
                              - exact: x-pdp-dry-run
                              - exact: x-pdp-proof # remove this line with proof_header: upstream
                          dynamic_metadata_from_headers:
                            patterns:
                              - prefix: x-pdp-decision
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: pdp
      load_assignment:
        cluster_name: pdp
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 9192}

    - name: upstream
      load_assignment:
        cluster_name: upstream
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8000}
