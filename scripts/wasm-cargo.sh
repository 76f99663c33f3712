#!/usr/bin/env bash
# Runs cargo with a compiler that can build for wasm32. That is your own where it has the targets or
# rustup can add them, and otherwise the one that debian-rust.sh makes.
#
#   scripts/wasm-cargo.sh build -p tidegate-filter --target wasm32-wasip1
set -euo pipefail
scripts=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=scripts/cache.sh
source "$scripts/cache.sh"

targets=(wasm32-wasip1 wasm32-unknown-unknown)

has_targets() {
  local target
  for target in "${targets[@]}"; do
    [[ -d $(rustc --print target-libdir --target "$target") ]] || return 1
  done
}

add_targets() {
  # Once the fallback exists, do not wait for rustup to fail again on every build.
  [[ ! -d $cache/debian-rust ]] && command -v rustup >/dev/null || return 1
  say "Adding the Rust targets ${targets[*]}"
  rustup target add "${targets[@]}" >&2 && has_targets
}

command -v cargo >/dev/null || die "cargo is not on PATH; install Rust 1.95 or later, with rustup for example"
if has_targets || add_targets; then
  exec cargo "$@"
fi

# Two compilers in one target folder would keep rebuilding each other's work.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-${scripts%/*}/target}/debian-rust
exec "$scripts/debian-rust.sh" "$@"
