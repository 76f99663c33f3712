#!/usr/bin/env bash
# Checks the format and lints of every language in the checkout, or of the named ones. It goes on
# after a failure, so that one run shows them all.
#
#   scripts/lint.sh [shell|python|javascript|go|rust]...
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

failed=()

# check NAME COMMAND...
check() {
  say "$1"
  "${@:2}" || failed+=("$1")
}

# sources PATTERN...: sets $files to the matches that git does not ignore.
sources() {
  local listed
  listed=$(git ls-files --cached --others --exclude-standard -- "$@")
  files=()
  [[ -z $listed ]] || mapfile -t files <<<"$listed"
}

lint_shell() {
  scripts/tools.sh shellcheck
  sources '*.sh' .ci/run
  check shellcheck shellcheck --external-sources "${files[@]}"
}

lint_python() {
  local python
  sources '*.py'
  ((${#files[@]})) || return 0
  python=$(scripts/python.sh)
  check "ruff format" "$python" -m ruff format --no-cache --diff "${files[@]}"
  check "ruff check" "$python" -m ruff check --no-cache "${files[@]}"
  sources '*.py' ':!cluster/tests'
  check mypy "$python" -m mypy --strict --cache-dir target/mypy "${files[@]}"
}

lint_javascript() {
  sources '*.js' '*.mjs'
  ((${#files[@]})) || return 0
  check biome scripts/npm-tool.sh biome lint --error-on-warnings "${files[@]}"
  sources 'gossip/*.js'
  check tsc scripts/npm-tool.sh tsc --noEmit --allowJs --checkJs --strict --target es2022 \
    --lib es2022,dom "${files[@]}"
}

# Only the tests on Istio have any, and they too are left out where there is no Go.
lint_go() {
  command -v go >/dev/null || { say "SKIPPED gofmt and go vet: Go is not on PATH" && return; }
  check gofmt diff /dev/null <(gofmt -d cluster/programs 2>&1)
  check "go vet" go -C cluster/programs vet ./...
}

lint_rust() {
  local deny=(-- --deny warnings)
  scripts/tools.sh cc python3
  sources '*.rs'
  check "import rings" python3 scripts/import_rings.py "${files[@]}"
  check rustfmt cargo fmt --all --check
  check "rustfmt on the fuzz targets" cargo fmt --manifest-path fuzz/Cargo.toml --check
  check clippy cargo clippy --locked --workspace --all-targets "${deny[@]}"
  check "clippy on the modules" scripts/wasm-cargo.sh clippy --locked -p tidegate-filter \
    -p tidegate-floors --target wasm32-wasip1 "${deny[@]}"
  check "clippy on the wasm32 vectors" scripts/wasm-cargo.sh clippy --locked -p tidegate-allocator \
    --test vectors --target wasm32-unknown-unknown "${deny[@]}"
}

(($#)) || set -- shell python javascript go rust
for language in "$@"; do
  declare -F "lint_$language" >/dev/null || die "'$language' is not one of shell, python, javascript, go, rust"
  "lint_$language"
done
((${#failed[@]} == 0)) || die "these checks failed:$(printf '\n  %s' "${failed[@]}")"
