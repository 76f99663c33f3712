#!/usr/bin/env bash
# Makes sure that each named command is on PATH, installing the missing ones.
#
#   scripts/tools.sh COMMAND...
set -euo pipefail
# shellcheck source=scripts/cache.sh
source "$(dirname "$0")/cache.sh"

package_of() {
  case $1 in
    bwrap) echo bubblewrap ;;
    dnsmasq) echo dnsmasq-base ;;
    ip) echo iproute2 ;;
    sysctl) echo procps ;;
    cc) echo build-essential ;;
    h2load) echo nghttp2-client ;;
    node) echo nodejs ;;
    promtool) echo prometheus ;;
    *) echo "$1" ;;
  esac
}

missing=()
packages=()
for tool in "$@"; do
  command -v "$tool" >/dev/null && continue
  missing+=("$tool")
  packages+=("$(package_of "$tool")")
done
((${#missing[@]})) || exit 0

say "Missing from PATH: ${missing[*]}"
"$(dirname "$0")/apt.sh" "${packages[@]}"
for tool in "${missing[@]}"; do
  command -v "$tool" >/dev/null || die "apt installed $(package_of "$tool"), but $tool is still not on PATH"
done
