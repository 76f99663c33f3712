#!/usr/bin/env bash
# Builds the filter as it ships, or another package in the same way, and prints the module's path.
# The module that reads response bodies is beside that, with -body before its extension.
set -euo pipefail
cd "$(dirname "$0")/.."

package=${1:-tidegate-filter}
scripts/wasm-cargo.sh build -p "$package" --profile wasm --target wasm32-wasip1 >&2
target_dir=$(scripts/wasm-cargo.sh metadata --format-version 1 --no-deps |
  sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
built=$target_dir/wasm32-wasip1/wasm
scripts/tools.sh python3 >&2
python3 scripts/trim_exports.py "$built/${package//-/_}.wasm" "$built/$package.wasm" "$built/$package-body.wasm"
echo "$built/$package.wasm"
