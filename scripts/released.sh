#!/usr/bin/env bash
# Builds the last release from git history on first use, and prints the folder that holds its
# tidegate.wasm, its tidegate-gossip and its source.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

commit=d8f36e7

build() {
  git cat-file -e "$commit^{commit}" ||
    die "this checkout lacks the released commit $commit; in a shallow clone, run: git fetch --unshallow"
  say "Building the release $commit into $cache"
  mkdir "$1/source"
  git archive "$commit" | tar -x -C "$1/source"
  cd "$1/source"
  export CARGO_TARGET_DIR=$1/target
  local module
  module=$(scripts/module.sh)
  # It will be nearly idle, so the compiler is spared the optimizing that the simulator needs.
  cargo build --locked -p tidegate-gossip --bin tidegate-gossip \
    --config=profile.dev.package.tidegate-{allocator,protocol,gossip}.opt-level=0
  mv "$module" "$1/tidegate.wasm"
  mv "$CARGO_TARGET_DIR/debug/tidegate-gossip" "$1"
  rm -rf "$CARGO_TARGET_DIR"
}

scripts/tools.sh cc git >&2
cached "released-$commit" build
echo "$cache/released-$commit"
