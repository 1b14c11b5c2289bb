# docker compose -f examples/envoy/compose.yaml up --build
# curl -i -X PUT -H 'x-user: ann' http://127.0.0.1:10000/blog/posts/welcome
#
# The three containers share one network namespace, as a pod's do, so only
# Envoy's port is open. Edit a file in policy/ and the decisions follow.
name: pdp-example

services:
  envoy:
    image: envoyproxy/envoy:v1.40.0
    user: "65532:65532"
    # The same config as without containers, but listening beyond loopback.
    entrypoint:
      - sh
      - -ec
      - |
        sed '/port_value: 10000/s/127.0.0.1/0.0.0.0/' /envoy-grpc.yaml >/tmp/envoy.yaml
        exec envoy --config-path /tmp/envoy.yaml --disable-hot-restart
    volumes:
      - ./envoy-grpc.yaml:/envoy-grpc.yaml:ro
    ports:
      - 127.0.0.1:10000:10000

  pdp:
    build: ../..
    network_mode: service:envoy
    read_only: true
    cap_drop: [ALL]
    environment:
      PDP_GRPC_ADDR: 127.0.0.1:9191
      PDP_HTTP_ADDR: ""
    volumes:
      - ./policy:/pdp/policy:ro
      - data:/pdp/data

  upstream:
    image: golang:1.26
    network_mode: service:envoy
    command: [go, run, /upstream/main.go]
    volumes:
      - ./upstream:/upstream:ro

volumes:
  data:
