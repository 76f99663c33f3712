#!/usr/bin/env bash
# Holds today's code to the last release: its Rust interfaces, its formats, and a fleet of both.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

released=$(scripts/released.sh)
work=$(realpath -m "${CARGO_TARGET_DIR:-target}/compat")
crates=(allocator-core protocol filter gossip simulator)

# Today's workspace, with those crates' tests as they were released. Copies keep their times, so
# that cargo rebuilds only what has changed.
graft() {
  local crate
  rm -rf "$work/tree"
  mkdir -p "$work/tree"
  git ls-files -z --cached --others --exclude-standard |
    tar -c --null --files-from - --ignore-failed-read | tar -x -C "$work/tree"
  for crate in "${crates[@]}"; do
    rm -rf "$work/tree/$crate/tests"
    cp -a "$released/source/$crate/tests" "$work/tree/$crate/"
  done
}

grafted() { (cd "$work/tree" && CARGO_TARGET_DIR=$work/target cargo "$1" --locked "${@:2}"); }

graft
say "The released tests compile against today's crates"
grafted check --tests --package=tidegate-{allocator,protocol,filter,gossip,simulator}
say "The released tests of the formats pass"
grafted test --package=tidegate-{protocol,filter} --test wire --test config --test worker
say "Old and new run side by side under Envoy"
TIDEGATE_RELEASED=$released scripts/test-env.sh \
  cargo test --locked --workspace --test envoy -- --ignored --nocapture --test-threads 1 fleet::compat
