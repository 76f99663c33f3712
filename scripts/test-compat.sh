#!/usr/bin/env bash
# Holds today's code to the last release: the configs in its docs, and a fleet of both.
set -euo pipefail
cd "$(dirname "$0")/.."

TIDEGATE_RELEASED=$(scripts/released.sh)
export TIDEGATE_RELEASED
scripts/test-env.sh cargo test --locked --workspace --no-fail-fast --test host --test envoy -- \
  --ignored --test-threads 3 compat::
