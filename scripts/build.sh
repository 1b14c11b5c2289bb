#!/bin/sh
# Usage: scripts/build.sh OUTPUT [VERSION]
#
# Builds a static pdp for $GOOS and $GOARCH. The tests, the archives and the
# image all come from here, so they are one program and share one build cache.
set -eu

CGO_ENABLED=0 exec go build -trimpath -o "$1" \
	-ldflags "-s -w -X github.com/rose-ash/pdp/internal/cli.version=${2:-}" ./cmd/pdp
