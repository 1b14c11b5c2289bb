# Any image with Go, a shell and CA roots will do as the builder.
ARG BUILDER=golang:1.26

FROM --platform=$BUILDPLATFORM $BUILDER AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN GOOS=$TARGETOS GOARCH=$TARGETARCH scripts/build.sh /out/usr/local/bin/pdp "$VERSION" \
 && mkdir -p /out/pdp/policy /out/pdp/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/usr/ /usr/
COPY --from=build --chown=65532:65532 /out/pdp/ /pdp/
USER 65532:65532
WORKDIR /pdp
# A container's loopback is out of a proxy's reach. The API stays there, as it
# needs a token before it listens anywhere else.
ENV PATH=/usr/local/bin \
    PDP_POLICY=/pdp/policy \
    PDP_DATA_DIR=/pdp/data \
    PDP_GRPC_ADDR=:9191 \
    PDP_HTTP_ADDR=:9192 \
    PDP_HEALTH_ADDR=:9193
EXPOSE 9191 9192 9193
ENTRYPOINT ["/usr/local/bin/pdp"]
CMD ["serve"]
