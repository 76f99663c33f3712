#!/usr/bin/env bash
# Installs Debian packages without starting their servers, where there is apt and root or sudo.
# Otherwise it fails, and says what to install.
#
#   scripts/apt.sh PACKAGE...
set -euo pipefail
# shellcheck source=scripts/cache.sh
source "$(dirname "$0")/cache.sh"

packages=("$@")

give_up() {
  die "these Debian packages, or your system's equivalents, are needed: sudo apt-get install ${packages[*]}"
}

command -v apt-get >/dev/null || give_up
root=(env)
if ((EUID != 0)); then
  command -v sudo >/dev/null || give_up
  sudo -n true 2>/dev/null || { [[ -t 0 ]] && say "Installing ${packages[*]} needs sudo" && sudo -v; } || give_up
  root=(sudo env)
fi

# Debian starts a package's server on installation unless this script forbids it.
policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy ]]; then
  trap '"${root[@]}" rm -f "$policy"' EXIT
  printf '#!/bin/sh\nexit 101\n' | "${root[@]}" tee "$policy" >/dev/null
  "${root[@]}" chmod 755 "$policy"
fi

say "Installing ${packages[*]} through apt"
apt=("${root[@]}" DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=120)
"${apt[@]}" update >&2 || say "Some package lists did not update; trying with the others"
"${apt[@]}" install -y --no-install-recommends "${packages[@]}" >&2 || give_up

# Nor should those servers start at the next boot.
for package in "${packages[@]}"; do
  if [[ -d /run/systemd/system && -e /lib/systemd/system/$package.service ]]; then
    "${root[@]}" systemctl --quiet disable "$package"
  fi
done
