#!/usr/bin/env bash
# Prints the folder of Kubernetes' and Istio's programs and definitions. On first use it fetches
# Kubernetes from conda-forge, and builds Istio from the Go modules that cluster/programs pins. Exits
# with 75 if those cannot be fetched.
set -euo pipefail
cd "$(dirname "$0")/../cluster/programs"
# shellcheck source=scripts/cache.sh
source ../../scripts/cache.sh

kubernetes=(etcd=3.4.16 kubernetes-server=1.34.3 kubernetes-client=1.34.3)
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
  command -v micromamba >/dev/null || unavailable "micromamba is needed, from https://mamba.readthedocs.io"
  micromamba create --quiet --yes --prefix "$1/conda" --channel conda-forge "${kubernetes[@]}" ||
    unavailable "micromamba could not fetch ${kubernetes[*]}"
  install "$1"/conda/bin/{etcd,kube-apiserver,kube-controller-manager,kubectl} "$1"
  rm -rf "$1/conda"

  say "Building Istio into $cache; this takes about six minutes on two cores"
  istio=$(folder_of istio.io/istio)
  gateway_api=$(folder_of sigs.k8s.io/gateway-api)
  monitoring=$(folder_of "$operator")
  # Listing their packages fetches what they need, and no more.
  go list -deps tool >/dev/null || unavailable "Go could not fetch the modules in cluster/programs"
  # They will be nearly idle, so the compiler is spared inlining and debug information.
  GOGC=off GOMEMLIMIT=2GiB go build -buildvcs=false -gcflags=all='-l -dwarf=false' -ldflags='-s -w' \
    -o "$1/" tool
  install -m 644 "$istio/tools/packaging/common/envoy_bootstrap.json" "$1"
  install -D -m 644 -t "$1/definitions" "$gateway_api"/config/crd/standard/* \
    "$monitoring"/example/prometheus-operator-crd/*_{podmonitors,prometheusrules}.yaml
}

name=cluster-$(cat go.mod go.sum portforward/*.go <(echo "$operator" "${kubernetes[@]}") | cksum | cut -d ' ' -f 1)
cached "$name" build
echo "$cache/$name"
