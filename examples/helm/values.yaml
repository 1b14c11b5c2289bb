image: busybox:1.37

pdp:
  policy:
    existingConfigMap: "{{ .Release.Name }}-policy"
  envoy:
    enabled: true
    upstreamPort: 8080
