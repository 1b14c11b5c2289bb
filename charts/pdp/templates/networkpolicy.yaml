{{- if .Values.networkPolicy.enabled }}
{{- $ports := include "pdp.ports" . | fromYaml }}
{{- if .Values.envoy.enabled }}
{{- $_ := set $ports "envoy" (dict "port" .Values.envoy.port "from" .Values.networkPolicy.envoyFrom) }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "pdp.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "pdp.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $ports }}
    - ports: [{port: {{ .port }}}]
      {{- with .from }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
    {{- with .Values.networkPolicy.extraIngress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
