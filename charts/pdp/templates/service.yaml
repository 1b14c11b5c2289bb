{{- $ports := include "pdp.ports" . | fromYaml }}
{{- if or .Values.serviceMonitor.enabled (omit $ports "health") }}
apiVersion: v1
kind: Service
metadata:
  {{- include "pdp.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "pdp.selector" . | nindent 4 }}
  ports:
    {{- range $name, $listener := $ports }}
    - name: {{ $name }}
      port: {{ $listener.port }}
      appProtocol: {{ $listener.protocol }}
    {{- end }}
{{- end }}
