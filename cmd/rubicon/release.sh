#!/usr/bin/env bash
# Builds static archives of rubicon, and their checksums.
#
#   cmd/rubicon/release.sh [VERSION [OS/ARCH...]]
#
# VERSION defaults to what git describes. The files go to $DIST, by default dist/ in the checkout.
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
version=${1:-$(git -C "$root" describe --tags --always --dirty)}
platforms=("${@:2}")
if ((${#platforms[@]} == 0)); then
	platforms=(linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64)
fi
if [[ ! $version =~ ^[A-Za-z0-9][A-Za-z0-9._+-]*$ ]]; then
	echo "usage: $0 [VERSION [OS/ARCH...]], with a version such as v1.2.3" >&2
	exit 64
fi
if [[ ${platforms[*]} == *windows/* ]] && ! command -v zip >/dev/null; then
	echo "$0: the archive for Windows needs zip: install it" >&2
	exit 69
fi

mkdir -p "${DIST:=$root/dist}"
dist=$(cd "$DIST" && pwd)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
cd "$stage"

archives=()
for platform in "${platforms[@]}"; do
	os=${platform%/*} arch=${platform#*/}
	name=rubicon-$version-$os-$arch
	echo "building $name" >&2
	mkdir "$name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -C "$root" -trimpath \
		-ldflags "-s -w -X main.releaseVersion=$version" -o "$stage/$name/" ./cmd/rubicon
	GOOS=$os GOARCH=$arch "$root/cmd/rubicon/bundle.sh" "$name"
	if [[ $os == windows ]]; then
		archives+=("$name.zip")
		zip -qr "$name.zip" "$name"
	else
		archives+=("$name.tar.gz")
		tar -czf "$name.tar.gz" "$name"
	fi
done

if command -v sha256sum >/dev/null; then
	sha256sum "${archives[@]}" >SHA256SUMS
else
	shasum -a 256 "${archives[@]}" >SHA256SUMS
fi
mv "${archives[@]}" SHA256SUMS "$dist/"
cat "$dist/SHA256SUMS"
