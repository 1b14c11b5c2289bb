{{/* The provider's entry in Istio's meshConfig, which is mesh-wide and so beyond a chart's reach. */}}
{{- define "pdp.istio.meshConfig" -}}
{{- $service := printf "%s.%s.svc.cluster.local" (include "pdp.fullname" .) .Release.Namespace -}}
meshConfig:
  extensionProviders:
    - name: {{ .Values.istio.provider }}
      envoyExtAuthzGrpc:
        service: {{ .Release.Namespace }}/{{ ternary .Values.istio.host $service (eq .Values.mode "sidecar") }}
        port: {{ .Values.grpc.port }}
        timeout: 1s
        failOpen: false
        statusOnError: "503"
{{- end }}

{{/* Helm prints no subchart's notes, so a parent chart includes this in its own. */}}
{{- define "pdp.notes" -}}
{{- $name := include "pdp.fullname" . -}}
{{- with .Values -}}
{{- if eq .mode "deployment" -}}
pdp answers gRPC checks at {{ $name }}.{{ $.Release.Namespace }}.svc:{{ .grpc.port }}.
{{- else -}}
pdp runs in the pods whose chart includes the pdp.sidecar.* templates, and answers
gRPC checks there at 127.0.0.1:{{ .grpc.port }}. For pods of its own, set mode=deployment.
{{- end }}

To reach its API and web page:

  kubectl -n {{ $.Release.Namespace }} port-forward "$(kubectl -n {{ $.Release.Namespace }} get pod -l pdp-instance={{ $name }} -o name | head -1)" {{ .api.port }}
  curl {{ if .api.token.existingSecret }}-H "Authorization: Bearer $TOKEN" {{ end }}http://127.0.0.1:{{ .api.port }}/v1/status
{{- if .istio.enabled }}

Istio denies every matching request until its mesh config lists this provider:

{{ include "pdp.istio.meshConfig" $ | indent 2 }}
{{- end }}
{{- if not (or .policy.files .policy.existingConfigMap .policy.volume) }}

WARNING: there is no policy, so nothing is permitted. Set policy.files.
{{- end }}
{{- if .dryRun }}

WARNING: dryRun lets every request through.
{{- end }}
{{- if not (or .persistence.enabled .postgres.existingSecret) }}

WARNING: each pod keeps its own audit log and written facts, and they end with it.
Set postgres.existingSecret, or persistence.enabled for a single pod.
{{- end }}
{{- end }}
{{- end }}
