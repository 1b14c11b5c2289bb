{{/* The fields of pdp's container, in either mode. */}}
{{- define "pdp.container" -}}
name: pdp
{{- with .Values.image }}
{{- $version := ternary (print ":" (.tag | default $.Chart.AppVersion)) (print "@" .digest) (empty .digest) }}
image: {{ print .repository $version | quote }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
workingDir: /pdp
args:
  {{- include "pdp.args" . | nindent 2 }}
env:
  {{- include "pdp.env" . | nindent 2 }}
ports:
  {{- range $name, $listener := include "pdp.ports" . | fromYaml }}
  - name: pdp-{{ $name }}
    containerPort: {{ $listener.port }}
  {{- end }}
{{- /* A restart would not help a pod that denies everything, and an unready sidecar takes its whole pod out of every Service. */}}
startupProbe:
  httpGet: {path: "/readyz?exclude=deciding", port: {{ .Values.health.port }}}
  periodSeconds: 1
  failureThreshold: {{ .Values.startupSeconds }}
readinessProbe:
  httpGet: {path: {{ ternary "/readyz" "/readyz?exclude=deciding" (or (eq .Values.mode "deployment") (eq (toString .Values.strictSidecarReadiness) "true")) | quote }}, port: {{ .Values.health.port }}}
  periodSeconds: 5
  timeoutSeconds: 3
livenessProbe:
  httpGet: {path: /healthz, port: {{ .Values.health.port }}}
  periodSeconds: 10
  timeoutSeconds: 5
resources:
  {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
volumeMounts:
  {{- /* No subPath: the kubelet never updates such a mount. */}}
  - {name: pdp-policy, mountPath: /pdp/policy, readOnly: true}
  - {name: pdp-data, mountPath: /pdp/data}
  {{- if .Values.api.token.existingSecret }}
  - {name: pdp-api, mountPath: /pdp/api, readOnly: true}
  {{- end }}
  {{- if (.Values.api.tokens).existingSecret }}
  - {name: pdp-tokens, mountPath: /pdp/tokens, readOnly: true}
  {{- end }}
  {{- if (.Values.auditKey).existingSecret }}
  - {name: pdp-audit, mountPath: /pdp/audit, readOnly: true}
  {{- end }}
  {{- if .Values.federation.enabled }}
  - {name: pdp-federation, mountPath: /pdp/federation, readOnly: true}
  {{- end }}
  {{- if .Values.tls.existingSecret }}
  - {name: pdp-tls, mountPath: /pdp/tls, readOnly: true}
  {{- end }}
  {{- if .Values.secretFiles }}
  - {name: pdp-secrets, mountPath: /run/secrets, readOnly: true}
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "pdp.args" -}}
{{- $open := include "pdp.bindHost" . -}}
{{- with .Values -}}
{{- $checks := ternary "127.0.0.1" $open (eq .mode "sidecar") -}}
- serve
{{ include "pdp.policyArgs" $ }}
- --data-dir=data
- "--grpc-addr={{ $checks }}:{{ .grpc.port }}"
{{- if .http.enabled }}
- "--http-addr={{ $checks }}:{{ .http.port }}"
- --proxy={{ .http.proxy }}
{{- else }}
- --http-addr=
{{- end }}
- "--health-addr={{ $open }}:{{ .health.port }}"
- "--api-addr={{ ternary $open "127.0.0.1" .api.expose }}:{{ .api.port }}"
{{- if .api.token.existingSecret }}
- --api-token-file=api/token
{{- end }}
{{- if (.api.tokens).existingSecret }}
- --api-tokens=tokens/tokens.yaml
{{- end }}
{{- if (.spicedb).enabled }}
- "--spicedb-addr={{ ternary "127.0.0.1" $open (not .spicedb.expose) }}:{{ include "pdp.spicedbPort" . }}"
{{- end }}
{{- if .federation.enabled }}
- "--federation-addr={{ $open }}:{{ .federation.port }}"
- {{ print "--federation-name=" .federation.name | quote }}
- --federation-key=federation/key
{{- end }}
{{- if .tls.existingSecret }}
- --tls-cert=tls/tls.crt
- --tls-key=tls/tls.key
- --tls-listeners={{ join "," .tls.listeners }}
{{- end }}
{{- if .tls.verifyClients }}
- --tls-client-ca=tls/ca.crt
{{- end }}
{{- if eq .mode "deployment" }}
- --drain={{ .deployment.drainSeconds }}s
{{- end }}
{{- /* A default is left out, so that it does not override a variable in extraEnv. */}}
{{- if ne (int (.stopSeconds | default 10)) 10 }}
- --stop-timeout={{ .stopSeconds }}s
{{- end }}
{{- if ne (.postgres.audit | default "all") "all" }}
- --postgres-audit={{ .postgres.audit }}
{{- end }}
- --log-level={{ .log.level }}
- --log-format={{ .log.format }}
- --audit={{ ternary "on" "off" .audit }}
{{- if (.auditKey).existingSecret }}
- --audit-key=audit/key
{{- end }}
{{- with include "pdp.auditCap" .persistence }}
- --audit-max-size={{ . }}
{{- end }}
{{- if .dryRun }}
- --dry-run
{{- end }}
{{- range .extraArgs }}
- {{ quote . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "pdp.env" -}}
- name: OTEL_SERVICE_NAME
  value: {{ include "pdp.fullname" . | quote }}
{{- with .Values.otlpEndpoint }}
- name: OTEL_EXPORTER_OTLP_ENDPOINT
  value: {{ quote . }}
{{- end }}
{{- if (include "pdp.bundle" . | fromYaml).dockerConfigSecret }}
- name: DOCKER_CONFIG
  value: /pdp/policy
{{- end }}
{{- if include "pdp.sidecar.needsInjection" . }}
{{- /* Istio's injector sets this annotation. Without it pdp does not start, so neither does the unchecked application. */}}
- name: PDP_ISTIO_STATUS
  valueFrom:
    fieldRef: {fieldPath: "metadata.annotations['sidecar.istio.io/status']"}
{{- end }}
{{- with .Values.postgres.existingSecret }}
- name: PDP_POSTGRES
  valueFrom:
    secretKeyRef: {name: {{ quote . }}, key: {{ quote $.Values.postgres.key }}}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- define "pdp.volumes" -}}
- name: pdp-policy
  {{- include "pdp.policyVolume" . | nindent 2 }}
- name: pdp-data
  {{- if .Values.persistence.enabled }}
  persistentVolumeClaim:
    claimName: {{ .Values.persistence.existingClaim | default (include "pdp.fullname" .) | quote }}
  {{- else }}
  emptyDir: {}
  {{- end }}
{{- with .Values.api.token.existingSecret }}
- name: pdp-api
  secret:
    secretName: {{ quote . }}
    items: [{key: {{ quote $.Values.api.token.key }}, path: token}]
{{- end }}
{{- with (.Values.api.tokens).existingSecret }}
- name: pdp-tokens
  secret:
    secretName: {{ quote . }}
    items: [{key: {{ $.Values.api.tokens.key | default "tokens.yaml" | quote }}, path: tokens.yaml}]
{{- end }}
{{- with (.Values.auditKey).existingSecret }}
- name: pdp-audit
  secret:
    secretName: {{ quote . }}
    items: [{key: {{ $.Values.auditKey.key | default "key" | quote }}, path: key}]
{{- end }}
{{- if .Values.federation.enabled }}
- name: pdp-federation
  secret:
    secretName: {{ quote .Values.federation.existingSecret }}
    items: [{key: {{ quote .Values.federation.key }}, path: key}]
{{- end }}
{{- with .Values.tls.existingSecret }}
- name: pdp-tls
  secret:
    secretName: {{ quote . }}
{{- end }}
{{- with .Values.secretFiles }}
- name: pdp-secrets
  projected:
    sources:
      {{- range . }}
      - secret: {name: {{ quote . }}}
      {{- end }}
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end }}
