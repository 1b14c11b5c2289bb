{{- define "pdp.envoy.container" -}}
name: pdp-envoy
image: {{ quote .Values.envoy.image }}
workingDir: /etc/envoy
command: [envoy]
args: [--config-path, envoy.yaml, --concurrency, {{ quote .Values.envoy.concurrency }}, --disable-hot-restart]
ports:
  - name: pdp-envoy
    containerPort: {{ .Values.envoy.port }}
{{- /* An HTTP probe would be checked like any request, and denied. */}}
startupProbe:
  tcpSocket: {port: {{ .Values.envoy.port }}}
  periodSeconds: 1
  failureThreshold: 60
readinessProbe:
  tcpSocket: {port: {{ .Values.envoy.port }}}
  periodSeconds: 5
resources:
  {{- toYaml .Values.envoy.resources | nindent 2 }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
volumeMounts:
  - {name: pdp-envoy, mountPath: /etc/envoy, readOnly: true}
{{- end }}

{{- define "pdp.envoy.config" -}}
static_resources:
  listeners:
    - name: ingress
      address:
        socket_address: {address: {{ .Values.bindAddress | default "0.0.0.0" | quote }}, port_value: {{ .Values.envoy.port }}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                use_remote_address: true
                request_headers_timeout: 10s
                # Some servers read x_pdp_subject as x-pdp-subject.
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                upgrade_configs: [{upgrade_type: websocket}]
                route_config:
                  virtual_hosts:
                    - name: application
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: application, timeout: {{ .Values.envoy.requestTimeout }}}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      grpc_service:
                        envoy_grpc: {cluster_name: pdp}
                        timeout: {{ .Values.envoy.checkTimeout }}
                      failure_mode_allow: false
                      # So that an outage does not look like a deny.
                      status_on_error: {code: ServiceUnavailable}
                      # So that pdp sees a repeated header as two.
                      encode_raw_headers: true
                      {{- with .Values.envoy.maxBodyBytes }}
                      with_request_body: {max_request_bytes: {{ int . }}, pack_as_bytes: true}
                      {{- end }}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - {{ include "pdp.envoy.cluster" (dict "name" "pdp" "port" .Values.grpc.port "http2" true) | indent 6 | trim }}
    - {{ include "pdp.envoy.cluster" (dict "name" "application" "port" .Values.envoy.upstreamPort "http2" .Values.envoy.upstreamHTTP2) | indent 6 | trim }}
{{- end }}

{{- define "pdp.envoy.cluster" -}}
name: {{ .name }}
connect_timeout: 1s
load_assignment:
  cluster_name: {{ .name }}
  endpoints:
    - lb_endpoints:
        - endpoint:
            address:
              socket_address: {address: 127.0.0.1, port_value: {{ .port }}}
{{- if .http2 }}
typed_extension_protocol_options:
  envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
    "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
    explicit_http_config: {http2_protocol_options: {}}
{{- end }}
{{- end }}
