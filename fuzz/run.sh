#!/usr/bin/env bash
# Fuzzes every target, or the named ones, for FUZZ_SECONDS each. It passes the flags that cargo-fuzz
# would with `--sanitizer none`, so it needs neither that tool nor a nightly toolchain.
#
#   fuzz/run.sh [config|request|frame|endpoint|worker]...
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

seconds=${FUZZ_SECONDS:-60}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || die "FUZZ_SECONDS is '$seconds'; give a whole number above 0"
(($#)) || set -- config request body frame endpoint worker
for target in "$@"; do
  [[ -f fuzz/fuzz_targets/$target.rs ]] || die "'$target' is not one of config, request, body, frame, endpoint, worker"
done

scripts/tools.sh cc g++
# With a --target, build scripts are spared the coverage flags.
host=$(rustc --print host-tuple)
target_dir=${CARGO_TARGET_DIR:-target}
flags=(--cfg fuzzing -Cpasses=sancov-module)
flags+=(-Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares})
RUSTFLAGS="${flags[*]}" cargo build --manifest-path fuzz/Cargo.toml --bins \
  --target "$host" --target-dir "$target_dir"

for target in "$@"; do
  corpus=fuzz/corpus/$target findings=fuzz/artifacts/$target
  mkdir -p "$corpus" "$findings"
  say "Fuzzing $target for $seconds s"
  if ! "$target_dir/$host/debug/$target" -max_total_time="$seconds" -timeout=10 -max_len=4096 \
    -artifact_prefix="$findings/" "$corpus" fuzz/seeds protocol/tests/wire/samples 2>"$findings/log"; then
    tail -n 40 "$findings/log" >&2
    die "$target failed; to repeat it, run $target_dir/$host/debug/$target on the input in $findings"
  fi
  grep DONE "$findings/log"
done
