apiVersion: v2
name: pdp
description: A policy decision point that answers Envoy's ext_authz checks and proves each answer
type: application
version: 0.1.0
appVersion: "0.1.0"
home: https://github.com/rose-ash/pdp
keywords: [authorization, envoy, istio, ext_authz, datalog]
