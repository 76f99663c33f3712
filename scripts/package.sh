#!/usr/bin/env bash
# Packs what `make build` left in dist/, with the docs and examples, and prints the archive's path.
#
#   scripts/package.sh VERSION
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")/.."

name=tidegate-$1-$(rustc --print host-tuple)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir "$work/$name"
cp -R dist/{tidegate,tidegate-gossip,tidegate.wasm,tidegate-body.wasm} LICENSE ./*.md docs envoy-config examples "$work/$name"
tar --create --gzip --owner 0 --group 0 --numeric-owner --file "dist/$name.tar.gz" -C "$work" "$name"
(cd dist && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
echo "dist/$name.tar.gz"
