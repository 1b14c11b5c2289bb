pdp:
  api: {expose: true, token: {existingSecret: api}}
  postgres: {existingSecret: database}
  federation: {enabled: true, name: alpha, existingSecret: federation}
  persistence: {enabled: true, storageClass: fast}
  http: {enabled: true}
  envoy: {maxBodyBytes: 1048576, upstreamHTTP2: true}
  networkPolicy:
    enabled: true
    metricsFrom: [{namespaceSelector: {matchLabels: {name: monitoring}}}]
  serviceMonitor: {enabled: true}
