#!/usr/bin/env bash
# Runs every test of the workspace, in two lanes. Those that start real processes mostly wait, so many
# run at once. The rest only compute, and take the time that those leave.
#
#   scripts/test-env.sh scripts/test-workspace.sh
set -euo pipefail
cd "$(dirname "$0")/.."

waiting=()
computing=(--lib --bins)
suites=$(cargo metadata --no-deps --format-version 1 |
  grep -oP '"kind":\["test"\][^}]*?"name":"\K[^"]+' | sort -u)
for suite in $suites; do
  case $suite in
    cli | envoy | server) waiting+=(--test "$suite") ;;
    *) computing+=(--test "$suite") ;;
  esac
done

test=(cargo test --locked --workspace --no-fail-fast)
log=$(mktemp)
trap 'rm -f "$log"; kill -- "-$lane" 2>/dev/null || true' EXIT
# With a process group of its own, all of the lane can be stopped.
set -m
nice -n 19 "${test[@]}" "${computing[@]}" </dev/null >"$log" 2>&1 &
lane=$!
set +m

status=0
"${test[@]}" "${waiting[@]}" -- --test-threads 8 || status=$?
wait "$lane" || status=$?
cat "$log"
"${test[@]}" --doc || status=$?
exit "$status"
