#!/usr/bin/env bash
# Runs one of the JavaScript checkers, installing them into the cache on first use.
#
#   scripts/npm-tool.sh biome|tsc ARGUMENT...
set -euo pipefail
scripts=$(dirname "$0")
# shellcheck source=scripts/cache.sh
source "$scripts/cache.sh"

packages=(@biomejs/biome@2.6.11 typescript@7.1.2)

install_packages() {
  "$scripts/tools.sh" node npm
  say "Installing ${packages[*]} into $cache"
  npm install --prefix "$1" --no-audit --no-fund --ignore-scripts "${packages[@]}"
}

name=npm-$(cksum <<<"${packages[*]}" | cut -d ' ' -f 1)
cached "$name" install_packages
exec "$cache/$name/node_modules/.bin/$1" "${@:2}"
