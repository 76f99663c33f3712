#!/usr/bin/env bash
# Builds the endpoint as its image ships it, with no need of a C library, and prints its path.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo rustc --locked --release -p tidegate-gossip --bin tidegate-gossip -- -C target-feature=+crt-static
realpath "${CARGO_TARGET_DIR:-target}/release/tidegate-gossip"
