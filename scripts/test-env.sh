#!/usr/bin/env bash
# Builds and fetches all that the tests use, then runs a command with these set:
#
#   ENVOY             an Envoy binary: yours if it is already set, else ENVOY_VERSION or the default
#   TIDEGATE_WASM     the module, as it ships
#   TIDEGATE_GOSSIP   the endpoint, from the dev profile
#   TIDEGATE_PYTHON   a Python with the packages in requirements.txt
#
#   scripts/test-env.sh cargo test --workspace --test envoy
set -euo pipefail
scripts=$(dirname "$0")

"$scripts/tools.sh" cc chromium docker-registry promtool skopeo
ENVOY=$("$scripts/envoy.sh" ${ENVOY_VERSION:+"$ENVOY_VERSION"})
TIDEGATE_PYTHON=$("$scripts/python.sh")
TIDEGATE_WASM=$("$scripts/module.sh")
# Selecting the whole workspace and its tests resolves features as `cargo test --workspace` does,
# so nothing is compiled twice.
cargo build --manifest-path "$scripts/../Cargo.toml" --workspace --bins --tests
TIDEGATE_GOSSIP=${CARGO_TARGET_DIR:-$(cd "$scripts/.." && pwd)/target}/debug/tidegate-gossip

export ENVOY TIDEGATE_WASM TIDEGATE_GOSSIP TIDEGATE_PYTHON
exec "$@"
