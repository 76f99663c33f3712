#!/usr/bin/env bash
# Prints the path of wasm-bindgen-test-runner, building it on first use. It reads only modules made
# by its own version of wasm-bindgen, so the version comes from Cargo.lock.
set -euo pipefail
scripts=$(dirname "$0")
# shellcheck source=scripts/cache.sh
source "$scripts/cache.sh"

package=$(cargo pkgid --manifest-path "$scripts/../Cargo.toml" wasm-bindgen)
version=${package##*@}

build() {
  say "Building wasm-bindgen-test-runner $version into $cache"
  # Not --locked: a registry mirror may lack a version that the tool's own lock file names.
  CARGO_PROFILE_DEV_DEBUG=false cargo install --debug --no-track --root "$1" --target-dir "$1/target" \
    --version "$version" --bin wasm-bindgen-test-runner wasm-bindgen-cli
  rm -rf "$1/target"
}

cached "wasm-bindgen-$version" build
echo "$cache/wasm-bindgen-$version/bin/wasm-bindgen-test-runner"
