{{/*
The templates that another chart includes in its pod, each with .Subcharts.pdp
as its argument:

  pdp.sidecar.labels       under metadata.labels
  pdp.sidecar.istioLabels  under metadata.labels too, but never in a selector
  pdp.sidecar.annotations  under metadata.annotations
  pdp.sidecar.containers   under spec.initContainers
  pdp.sidecar.volumes      under spec.volumes
*/}}

{{/* Charts use these in selectors, which cannot change, so never add to them. */}}
{{- define "pdp.sidecar.labels" -}}
{{ include "pdp.selector" . }}
{{- end }}

{{/* Not empty if the pod is checked only when Istio injects its proxy. */}}
{{- define "pdp.sidecar.needsInjection" -}}
{{- if and .Values.istio.enabled (eq .Values.mode "sidecar") (not .Values.istio.ownProxy) }}true{{ end -}}
{{- end }}

{{/* In an ambient or unlabelled namespace, Istio injects its proxy only into a pod that asks for it. */}}
{{- define "pdp.sidecar.istioLabels" -}}
{{- if include "pdp.sidecar.needsInjection" . -}}
sidecar.istio.io/inject: "true"
{{- end }}
{{- end }}

{{/*
Istio sends pdp's startup probe through its proxy, whether or not istio.enabled is
set. As an ordinary container the proxy would wait for pdp, and pdp for it.

Envoy reads its config once, so a change to it must roll the pod. The policy has no
checksum, as pdp reloads it.
*/}}
{{- define "pdp.sidecar.annotations" -}}
sidecar.istio.io/nativeSidecar: "true"
{{- if .Values.envoy.enabled }}
checksum/pdp-envoy: {{ include "pdp.envoy.config" . | sha256sum | quote }}
{{- end }}
{{- end }}

{{/* Native sidecars start in this order and stop in reverse, so pdp answers for as long as Envoy asks. */}}
{{- define "pdp.sidecar.containers" -}}
{{- if ne .Values.mode "sidecar" -}}
  {{- fail "pdp.sidecar.containers needs mode=sidecar, and .Subcharts.pdp as its argument" -}}
{{- end -}}
- {{ include "pdp.container" . | indent 2 | trim }}
  restartPolicy: Always
{{- if .Values.envoy.enabled }}
- {{ include "pdp.envoy.container" . | indent 2 | trim }}
  restartPolicy: Always
{{- end }}
{{- end }}

{{- define "pdp.sidecar.volumes" -}}
{{ include "pdp.volumes" . }}
{{- if .Values.envoy.enabled }}
- name: pdp-envoy
  configMap:
    name: {{ include "pdp.fullname" . }}-envoy
{{- end }}
{{- end }}
