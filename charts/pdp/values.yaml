# sidecar:    your own chart adds pdp to its pod with the pdp.sidecar.* templates.
#             This chart renders only the supporting objects, not the pod.
# deployment: pdp runs in pods of its own, behind a Service.
mode: sidecar

# Replaces RELEASE-pdp as the name of every object.
fullnameOverride: ""

# No image is published: build the Dockerfile and push it to your registry.
image:
  repository: pdp
  tag: "" # the chart's appVersion if empty
  digest: "" # takes precedence over the tag
  pullPolicy: IfNotPresent

# Where the policy comes from. Set exactly one source: without one, every request
# is denied. A change to the policy takes effect without a restart.
policy:
  # A map of file names to their content. It is stored in a ConfigMap, which holds
  # at most 1 MiB.
  files: {}
  # The name of a ConfigMap. It may be a template: "{{ .Release.Name }}-policy".
  existingConfigMap: ""
  # Any volume source, such as {persistentVolumeClaim: {claimName: policy}}.
  volume: {}
  # The policy's directory, or a bundle's file, inside that volume.
  directory: ""
  # A bundle that `pdp build` wrote, of any size.
  bundle:
    # oci://HOST/REPOSITORY:TAG, oci://HOST/REPOSITORY@DIGEST or https://HOST/PATH.
    url: ""
    # Public keys, as `pdp keygen` printed them. If you list any, the bundle must
    # be signed by one of them, and must not be older than the active bundle.
    # keys, name and notBefore also apply to a bundle in policy.volume.
    keys: []
    # The --name that the bundle must have been built with.
    name: ""
    # The earliest build time that a new pod accepts, such as "2027-01-31T09:00:00Z".
    notBefore: ""
    poll: 10s
    # For oci://, a Secret of the type kubernetes.io/dockerconfigjson.
    dockerConfigSecret: ""
    # For https://, the Secret with a bearer token.
    token:
      existingSecret: ""
      key: token

# The names of Secrets with files that routes.yaml refers to, such as a client
# secret or a private CA certificate. Each key becomes /run/secrets/KEY.
secretFiles: []

# Let every request through, but record the decision that the policy made.
dryRun: false
# Keep the audit log, in the data directory or in PostgreSQL.
audit: true
# To sign the audit log, name a Secret that holds a key file from `pdp keygen`.
auditKey:
  existingSecret: ""
  key: key

# The address to listen on for connections from other pods. If it is empty, pdp
# listens on every interface. A sidecar's check ports always stay on loopback.
bindAddress: ""

grpc:
  port: 9191

# HTTP checks, for Envoy's HTTP mode and for other proxies.
http:
  enabled: false
  port: 9192
  proxy: envoy # or nginx, ingress-nginx or forward-auth

# /healthz, /readyz and /metrics.
health:
  port: 9193

api:
  port: 8181
  # Put the API on the Service; this needs a token. Otherwise it stays on the
  # pod's loopback, where kubectl port-forward reaches it.
  expose: false
  # One token that may do everything.
  token:
    existingSecret: ""
    key: token
  # Named tokens with scopes: a Secret that holds the file of --api-tokens.
  tokens:
    existingSecret: ""
    key: tokens.yaml

# SpiceDB's gRPC API. Its preshared keys are the API's tokens.
spicedb:
  enabled: false
  port: 50051
  # Put it on the Service; this needs a token. Otherwise it stays on the pod's
  # loopback, which suits a sidecar.
  expose: false

# TLS, for a cluster with no mesh. A renewed certificate needs no restart.
tls:
  # A Secret with tls.crt and tls.key.
  existingSecret: ""
  # Require a client certificate from the authority in that Secret's ca.crt.
  verifyClients: false
  listeners: [grpc] # any of grpc, http, api, spicedb and federation

# To share written facts and the audit log among all pods, name a Secret that
# holds the URL of a PostgreSQL database.
postgres:
  existingSecret: ""
  key: url
  audit: all # which decisions go there: all, denies or none

federation:
  enabled: false
  # What peers call this instance in their peers.yaml.
  name: ""
  port: 9194
  # The Secret with the file that `pdp keygen` wrote.
  existingSecret: ""
  key: key

# The data directory holds the audit log, written facts and peers' feeds. It is
# deleted with its pod unless you enable persistence. Only one pod can use a claim.
persistence:
  enabled: false
  existingClaim: ""
  storageClass: "" # the cluster's default if empty
  size: 10Gi # the audit log takes at most half of it, and at most 4 GiB

log:
  level: info
  format: json # or text

# Where spans and metrics go, such as http://collector:4318. Set other OTEL_*
# variables in extraEnv.
otlpEndpoint: ""

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 512Mi

# This applies to the pdp and Envoy containers. The default meets the restricted
# Pod Security profile.
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
  seccompProfile:
    type: RuntimeDefault

# How long the first load of the policy may take.
startupSeconds: 120

# In sidecar mode, mark the whole pod as not ready while pdp denies every check,
# for example because its disk is full. Deployment mode always does this.
strictSidecarReadiness: false
# How long a stopping pod may take to finish its requests and ship its audit log.
stopSeconds: 10

extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# Sidecar mode without a mesh: an Envoy in the pod that asks pdp and then
# forwards to your application. Point your Service at its port, and have the
# application listen on 127.0.0.1 alone.
envoy:
  enabled: false
  image: envoyproxy/envoy:distroless-v1.40.0
  port: 8000
  upstreamPort: 8080
  upstreamHTTP2: false # true for a gRPC application
  checkTimeout: 1s
  requestTimeout: 15s # 0s for none, as streams need
  # Send request bodies up to this size to pdp, as write constraints need, and
  # refuse larger ones. 0 sends none.
  maxBodyBytes: 0
  # Let pages on other origins call the application, and read pdp's denials.
  # Envoy answers their preflights itself.
  cors:
    origins: [] # such as https://app.example
    credentials: false # true if those pages send cookies
    exposeHeaders: [] # the application's response headers that they may read
  concurrency: 2
  resources:
    requests:
      cpu: 100m
      memory: 64Mi
    limits:
      memory: 256Mi

# Deployment mode only.
deployment:
  replicas: 2
  # How long a stopping pod keeps answering, so that proxies have time to stop
  # sending it checks.
  drainSeconds: 10
  podAnnotations: {}
  podLabels: {}
  podSecurityContext:
    fsGroup: 65532
  imagePullSecrets: []
  serviceAccountName: ""
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []

# You must also add pdp as a provider in Istio's mesh config. The release's notes
# print the entry to add, and a test request that must be denied. Always send that
# request, because Istio accepts a policy that matches nothing without an error.
istio:
  enabled: false
  # Name the provider and the host after this release. Set it on every new
  # install: releases that share a provider's name can decide each other's
  # traffic. It is off by default so that an upgrade keeps the names that are
  # already in the mesh config.
  uniqueNames: false
  # The provider's name if uniqueNames is off. It must be a DNS label.
  provider: pdp
  # Accept a provider name that is not a DNS label, as Istio does before 1.30.
  anyProviderName: false
  # In sidecar mode, if uniqueNames is off: the host name through which Istio
  # reaches pdp on the pod's loopback.
  host: pdp.local
  # In sidecar mode, set this if your pod defines Istio's proxy itself. The chart
  # then neither requests nor requires injection.
  ownProxy: false
  # Deployment mode needs selector or targetRefs. A sidecar protects its own pod.
  # selector has the labels of the pods to protect, which must have Istio's proxy.
  # Ambient mode ignores it.
  selector: {}
  # Gateway API gateways and waypoints, or Services that have a waypoint. A
  # Service whose pods have sidecars is not checked.
  targetRefs: []
  # The namespace of those pods or targets, if it is not the release's. Workloads
  # in any other namespace are not checked.
  namespace: ""
  # In deployment mode: the cluster's DNS domain, which ends a Service's full name.
  clusterDomain: cluster.local
  # Which requests to check. All others are let through unchecked. If this is
  # empty, every request is checked except those to pdp's own ports.
  rules: []
  # Have Istio send pdp request bodies up to this size, and refuse larger ones.
  # Write constraints need this. It goes into the provider's entry in the mesh
  # config. 0 sends no bodies. null means 1048576 if policy.files needs bodies.
  maxBodyBytes: null
  # Allow plain HTTP on the health port, which scrapes need under STRICT mutual TLS.
  # Leave it off if a PeerAuthentication of yours selects the same pods.
  plainMetrics: false

# Each list holds NetworkPolicy peers; an empty list allows any source.
networkPolicy:
  enabled: false
  checksFrom: [] # deployment mode
  envoyFrom: []
  apiFrom: []
  metricsFrom: []
  federationFrom: []
  spicedbFrom: []
  # More rules. In sidecar mode the policy covers your whole pod, so list your
  # application's ports here.
  extraIngress: []

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
