{{- if .Values.istio.enabled }}
{{- $sidecar := eq .Values.mode "sidecar" }}
{{- if $sidecar }}
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  {{- include "pdp.metadata" . | nindent 2 }}
spec:
  hosts: [{{ quote .Values.istio.host }}]
  exportTo: ["."]
  resolution: STATIC
  endpoints: [{address: 127.0.0.1}]
  ports: [{name: grpc, number: {{ .Values.grpc.port }}, protocol: GRPC}]
---
{{- end }}
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  {{- include "pdp.metadata" . | nindent 2 }}
spec:
  {{- with .Values.istio.targetRefs }}
  targetRefs:
    {{- toYaml . | nindent 4 }}
  {{- else }}
  selector:
    matchLabels:
      {{- ternary (include "pdp.selector" .) (toYaml .Values.istio.selector) $sidecar | nindent 6 }}
  {{- end }}
  action: CUSTOM
  provider:
    name: {{ quote .Values.istio.provider }}
  rules:
    {{- if .Values.istio.rules }}
    {{- toYaml .Values.istio.rules | nindent 4 }}
    {{- else if $sidecar }}
    {{- /* Scrapes, API calls and peers match no route, so a check would deny them. */}}
    - to:
        - operation:
            notPorts:
              {{- range include "pdp.ports" . | fromYaml }}
              - {{ quote .port }}
              {{- end }}
    {{- else }}
    - {}
    {{- end }}
{{- end }}
