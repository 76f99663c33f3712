#!/usr/bin/env bash
# Prints the folder of Kubernetes' and Istio's programs and definitions, building them on first use
# from the Go modules that cluster/programs pins. Exits with 75 if those cannot be fetched.
set -euo pipefail
cd "$(dirname "$0")/../cluster/programs"
# shellcheck source=scripts/cache.sh
source ../../scripts/cache.sh

# Only its CRDs are used, so it is kept out of go.mod, where it would change the others' versions.
operator=github.com/prometheus-operator/prometheus-operator@v0.92.1

unavailable() {
  say "$*"
  exit 75
}

# Prints where a module is, fetching it if need be.
folder_of() {
  local json
  json=$(go mod download -json "$1") || unavailable "Go could not fetch $1"
  sed -n 's/^\t"Dir": "\(.*\)",$/\1/p' <<<"$json"
}

build() {
  local istio gateway_api monitoring
  command -v go >/dev/null || unavailable "Go 1.21 or later is needed, from https://go.dev/dl"
  say "Building Kubernetes and Istio into $cache; this takes about ten minutes on two cores"
  istio=$(folder_of istio.io/istio)
  gateway_api=$(folder_of sigs.k8s.io/gateway-api)
  monitoring=$(folder_of "$operator")
  # Listing their packages fetches what they need, and no more.
  go list -deps tool >/dev/null || unavailable "Go could not fetch the modules in cluster/programs"
  # They will be nearly idle, so the compiler is spared inlining and debug information.
  GOGC=400 go build -buildvcs=false -gcflags=all='-l -dwarf=false' -ldflags='-s -w' -o "$1/" tool
  mv "$1/server" "$1/etcd"
  install -m 644 "$istio/tools/packaging/common/envoy_bootstrap.json" "$1"
  install -D -m 644 -t "$1/definitions" "$gateway_api"/config/crd/standard/* \
    "$monitoring"/example/prometheus-operator-crd/*_{podmonitors,prometheusrules}.yaml
}

name=cluster-$(cat go.mod go.sum portforward/*.go <(echo "$operator") | cksum | cut -d ' ' -f 1)
cached "$name" build
echo "$cache/$name"
