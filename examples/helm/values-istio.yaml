# In a mesh, Istio's proxy asks pdp, so the pod needs no Envoy of its own.
pdp:
  envoy:
    enabled: false
  istio:
    enabled: true
