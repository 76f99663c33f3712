#!/usr/bin/env bash
# Builds the last release from git history on first use, and prints the folder that holds its
# tidegate.wasm, its tidegate-gossip and its source.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

commit=7a0cb5f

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
  cargo build --locked -p tidegate-gossip --bin tidegate-gossip
  mv "$module" "$CARGO_TARGET_DIR/debug/tidegate-gossip" "$1"
  rm -rf "$CARGO_TARGET_DIR"
}

scripts/tools.sh cc git >&2
cached "released-$commit" build
echo "$cache/released-$commit"
