# shellcheck shell=bash
# Sourced by the set-up scripts. They print a path on stdout and their progress on stderr.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/tidegate

say() { printf '==> %s\n' "$*" >&2; }

die() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

# cached NAME COMMAND...
# Unless $cache/NAME exists, runs COMMAND with an empty folder as its last argument and renames that
# folder into place. An interrupted run leaves nothing behind, and of two runs at once one wins.
cached() {
  local entry=$cache/$1
  shift
  [[ -d $entry ]] && return
  mkdir -p "$cache"
  (
    work=$(mktemp -d "$cache/.partial.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    mkdir "$work/${entry##*/}"
    "$@" "$work/${entry##*/}" >&2
    mv "$work/${entry##*/}" "$cache/" || [[ -d $entry ]]
  )
}
