{{- $envoy := .Values.pdp.envoy }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
spec:
  selector:
    matchLabels:
      app: {{ .Release.Name }}
  template:
    metadata:
      labels:
        app: {{ .Release.Name }}
        {{- include "pdp.sidecar.labels" .Subcharts.pdp | nindent 8 }}
        {{- include "pdp.sidecar.istioLabels" .Subcharts.pdp | nindent 8 }}
      annotations:
        kubectl.kubernetes.io/default-container: site
        {{- include "pdp.sidecar.annotations" .Subcharts.pdp | nindent 8 }}
    spec:
      securityContext:
        fsGroup: 65532 # lets pdp write to a persistent data directory
      initContainers:
        {{- include "pdp.sidecar.containers" .Subcharts.pdp | nindent 8 }}
      containers:
        - name: site
          image: {{ .Values.image }}
          command:
            - sh
            - -ec
            # Behind the pod's own Envoy it listens on loopback, so that no request avoids the check.
            - |
              mkdir -p /www/news /www/drafts
              echo published > /www/news/hello
              echo secret > /www/drafts/plan
              exec httpd -f -h /www -p {{ if $envoy.enabled }}127.0.0.1:{{ end }}{{ $envoy.upstreamPort }}
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 32Mi}
          securityContext:
            {{- toYaml .Values.pdp.securityContext | nindent 12 }}
          volumeMounts:
            - {name: www, mountPath: /www}
      volumes:
        - {name: www, emptyDir: {}}
        {{- include "pdp.sidecar.volumes" .Subcharts.pdp | nindent 8 }}
