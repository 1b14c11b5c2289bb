{{/*
The provider's name. It depends on the values and the release's name alone.
Argo CD and `helm template` render every upgrade as an install, without a
cluster, so a name chosen by .Release.IsInstall or by lookup would change under
a mesh that knows only the old one.

The hash tells apart names that a hyphen or the cut at 63 characters would join.
*/}}
{{- define "pdp.istio.provider" -}}
{{- if .Values.istio.uniqueNames -}}
  {{- $release := printf "%s/%s" .Release.Namespace (include "pdp.fullname" .) -}}
  {{- regexReplaceAll "[/.]" $release "-" | trunc 54 }}-{{ sha256sum $release | trunc 8 -}}
{{- else -}}
  {{- .Values.istio.provider -}}
{{- end -}}
{{- end }}

{{/* Not empty if Istio 1.30 and later take the provider's name. Earlier versions take any. */}}
{{- define "pdp.istio.providerIsLabel" -}}
{{- regexFind "^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$" (include "pdp.istio.provider" .) -}}
{{- end }}

{{/* The host at which Istio's proxy finds pdp. */}}
{{- define "pdp.istio.host" -}}
{{- $name := printf "%s.%s" (include "pdp.fullname" .) .Release.Namespace -}}
{{- if eq .Values.mode "deployment" -}}
  {{- $name }}.svc.{{ .Values.istio.clusterDomain | default "cluster.local" -}}
{{- else if .Values.istio.uniqueNames -}}
  {{- $name }}.pdp.local
{{- else -}}
  {{- .Values.istio.host -}}
{{- end -}}
{{- end }}

{{/* The namespace of the AuthorizationPolicy, which is the only one that it protects. */}}
{{- define "pdp.istio.namespace" -}}
{{ .Values.istio.namespace | default .Release.Namespace }}
{{- end }}

{{/* How much of a body Istio sends to pdp; empty for none. */}}
{{- define "pdp.istio.bodyBytes" -}}
{{- if not (kindIs "invalid" .Values.istio.maxBodyBytes) -}}
  {{- with .Values.istio.maxBodyBytes }}{{ int . }}{{ end -}}
{{- else if include "pdp.readsBodies" . -}}
1048576
{{- end -}}
{{- end }}

{{/* The provider's entry in Istio's meshConfig, which is mesh-wide and so beyond a chart's reach. */}}
{{- define "pdp.istio.meshConfig" -}}
meshConfig:
  extensionProviders:
    - name: {{ include "pdp.istio.provider" . }}
      envoyExtAuthzGrpc:
        service: {{ .Release.Namespace }}/{{ include "pdp.istio.host" . }}
        port: {{ .Values.grpc.port }}
        timeout: 1s
        failOpen: false
        statusOnError: "503"
        {{- with include "pdp.istio.bodyBytes" . }}
        includeRequestBodyInCheck: {maxRequestBytes: {{ . }}, allowPartialMessage: false, packAsBytes: true}
        {{- end }}
{{- end }}

{{/* Not empty if istio.selector also matches the pods of pdp's own Deployment. */}}
{{- define "pdp.istio.selectsItself" -}}
{{- $labels := include "pdp.podLabels" . | fromYaml -}}
{{- $selector := .Values.istio.selector -}}
{{- if and $selector (deepEqual $labels (merge (dict) $selector $labels)) }}true{{ end -}}
{{- end }}

{{/* Istio accepts a policy that matches nothing, and no template can see the mesh, so the notes say what to check. */}}
{{- define "pdp.istio.notes" -}}
{{- $provider := include "pdp.istio.provider" . -}}
{{- $namespace := include "pdp.istio.namespace" . -}}
{{- $istio := .Values.istio -}}
Istio denies every matching request until its mesh config lists this provider.
Add it beside the providers that are there:

{{ include "pdp.istio.meshConfig" . | indent 2 }}

If a Sidecar resource limits the workload's egress, add this to its hosts, or
every request gets 503: {{ .Release.Namespace }}/{{ include "pdp.istio.host" . }}
{{- if not (include "pdp.istio.bodyBytes" .) }}

Istio sends pdp no bodies. If the policy has write constraints or reads a body,
set istio.maxBodyBytes=1048576 and copy the provider again.
{{- end }}

Then check that requests reach this pdp. Send this from another pod or through
your gateway, since kubectl port-forward goes around Istio's proxy:

  curl -i http://YOUR-SERVICE/pdp//must-deny

It must come back denied, with "x-pdp-decision: deny", and its x-pdp-revision
must be the revision in /v1/status above. Without those headers pdp was not
asked. With another revision, another pdp was.
{{- if eq $provider "pdp" }}

WARNING: every release calls its provider "pdp" by default, and Istio keeps only
the last entry of a name, so another release's policy can decide this one's
traffic. Set istio.uniqueNames=true, and add the provider that the notes then
print. Keep "pdp" only if this is the one release in the mesh.
{{- end }}
{{- if not (include "pdp.istio.providerIsLabel" .) }}

WARNING: istio.provider is not a DNS label. Istio 1.30 and later deny every
request for such a provider.
{{- end }}
{{- if include "pdp.sidecar.needsInjection" . }}

WARNING: nothing is checked in a pod that has no istio-proxy container, so pdp
refuses to start there. In an ambient or unlabelled namespace, include
pdp.sidecar.istioLabels in the pod's labels. If the mesh is ambient and has no
default injector, use mode=deployment and istio.targetRefs.
{{- else if eq .Values.mode "sidecar" }}

WARNING: nothing is checked in a pod that has no istio-proxy container. With
istio.ownProxy, pdp cannot tell whether yours has one.
{{- else if $istio.selector }}

WARNING: nothing is checked unless istio.selector matches pods in the namespace
{{ $namespace }} that have an istio-proxy container. For another namespace, set
istio.namespace. Ambient mode ignores the selector: use istio.targetRefs there.
{{- else }}

WARNING: nothing is checked unless each of istio.targetRefs exists in the
namespace {{ $namespace }}. A Service is checked only by its waypoint: for pods with
sidecars, use istio.selector. Traffic that goes around the waypoint, as an ingress
gateway's does by default, is not checked.

WARNING: a waypoint sends pdp no principal, so callers there look anonymous. Take
the subject from a token.
{{- end }}
{{- if include "pdp.istio.selectsItself" . }}

WARNING: istio.selector also matches pdp's own pods. If they have a proxy, each
check is itself checked, and fails. Select a label that only the workload has.
{{- end }}
{{- if $istio.rules }}

WARNING: a request that istio.rules does not match is let through unchecked. Ports
there are the pod's, not the Service's. Istio matches paths and hosts as they are
spelt, so //admin or a host with a port can miss a rule: select by port, and open
public paths in routes.yaml.
{{- end }}
{{- if $istio.plainMetrics }}

WARNING: Istio applies only the oldest PeerAuthentication that selects a pod. If
one of yours selects these pods, move the health port's exception into it, and
unset istio.plainMetrics.
{{- else if .Values.serviceMonitor.enabled }}

WARNING: under STRICT mutual TLS, Istio resets the ServiceMonitor's scrapes. Set
istio.plainMetrics=true to admit plain HTTP on the health port.
{{- end }}
{{- end }}
