#!/usr/bin/env bash
# Runs cluster/tests on the images in dist/, as root, in namespaces that have no way out and end with
# the run. Arguments go to pytest.
#
#   scripts/test-istio.sh -k doctor
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

# The newest that Istio 1.31 can configure.
envoy=$(scripts/envoy.sh 1.39.3)
programs=$(scripts/cluster-programs.sh)
module=$(scripts/module.sh)
python=$(scripts/python.sh)
path=/usr/sbin:/usr/bin:/sbin:/bin
PATH=$path scripts/tools.sh bwrap curl dnsmasq docker-registry ip openssl prometheus skopeo sysctl
# Selected as `make test` selects it, so that nothing is compiled twice.
cargo build --locked --workspace --bins --tests
tidegate=$(realpath "${CARGO_TARGET_DIR:-target}/debug/tidegate")

root=()
((EUID == 0)) || root=(sudo)
# GOGC has the control planes and kubectl spend memory to spare the cores.
exec "${root[@]}" env -i "PATH=$path" LANG=C.UTF-8 PYTHONDONTWRITEBYTECODE=1 GOGC=300 \
  "CLUSTER_PROGRAMS=$programs" "ENVOY=$envoy" "TIDEGATE=$tidegate" "TIDEGATE_WASM=$module" \
  unshare --net --mount --pid --fork --kill-child --mount-proc \
  "$python" -m pytest --disable-plugin-autoload -p no:cacheprovider -o 'pythonpath=cluster scripts' --rootdir . \
  --capture=no --verbose --tb=short --strict-markers --durations=5 cluster/tests "$@"
