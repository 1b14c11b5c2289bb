#!/usr/bin/env bash
# Usage: scripts/dist.sh DIR VERSION OS/ARCH...
#
# Writes a release to DIR: an archive for each platform, the chart, and
# SHA256SUMS. Run it from the root of the repository.
set -euo pipefail
shopt -s nullglob

dir=$1 version=${2#v}
shift 2

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$dir"

# The chart comes first, as Helm refuses a version that is not a semantic one.
helm package charts/pdp --version "$version" --app-version "$version" --destination "$dir"
files=("pdp-$version.tgz")

for platform; do
	name=pdp_${version}_${platform/\//_}
	GOOS=${platform%/*} GOARCH=${platform#*/} scripts/build.sh "$stage/$name/pdp" "v$version"
	cp -R README* LICENSE* docs deploy "$stage/$name"
	tar -C "$stage" --owner=0 --group=0 -czf "$dir/$name.tar.gz" "$name"
	files+=("$name.tar.gz")
done

cd "$dir"
if command -v sha256sum >/dev/null; then
	sha256sum "${files[@]}"
else
	shasum -a 256 "${files[@]}"
fi | tee SHA256SUMS
