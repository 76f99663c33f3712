#!/usr/bin/env bash
# Prints the path of a Python that has the packages in requirements.txt, making it on first use.
# The environment is moved after it is made, so run its tools as `python -m TOOL`.
set -euo pipefail
scripts=$(dirname "$0")
# shellcheck source=scripts/cache.sh
source "$scripts/cache.sh"

create() {
  # Debian ships the part of Python that makes environments as a package of its own.
  python3 -c 'import ensurepip' 2>/dev/null || "$scripts/apt.sh" python3-venv
  say "Making a Python environment in $cache"
  python3 -m venv "$1"
  "$1/bin/python" -m pip install --disable-pip-version-check --requirement "$scripts/requirements.txt"
}

name=python-$(cksum <"$scripts/requirements.txt" | cut -d ' ' -f 1)
cached "$name" create
echo "$cache/$name/bin/python"
