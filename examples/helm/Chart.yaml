apiVersion: v2
name: site
description: A small web application with pdp, and an Envoy, as its sidecars
version: 0.1.0
kubeVersion: ">=1.29.0-0" # native sidecars
dependencies:
  - name: pdp
    version: ">=0.1.0"
    repository: file://../../charts/pdp
