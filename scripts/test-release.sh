#!/usr/bin/env bash
# Uses what `make package image` built as a user would, far from the checkout: the demo from the
# archive and from each kind of install, and the endpoint out of its image. `cargo install` takes
# the last commit, and compiles it afresh.
#
#   scripts/test-release.sh VERSION [archive|image|make-install|cargo-install]...
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/cache.sh
source scripts/cache.sh

checkout=$PWD
version=$1
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset TIDEGATE_WASM TIDEGATE_GOSSIP

# try CLI: in an empty folder, renders a bootstrap that Envoy takes, and runs the demo.
try() (
  cd "$(mktemp -d "$work/empty.XXXXXX")"
  "$1" render envoy "$checkout/envoy-config/istio/tidegate.yaml" --region eu-west >envoy.yaml
  ! grep -F "$checkout/" envoy.yaml || die "the bootstrap names a module in the checkout"
  TIDEGATE_KEY=$(printf '%064d' 0) "$("$checkout/scripts/envoy.sh")" --mode validate \
    --log-level error --config-path envoy.yaml
  "$1" render envoy "$checkout/examples/tokens.yaml" >tokens.yaml
  "$("$checkout/scripts/envoy.sh")" --mode validate --log-level error --config-path tokens.yaml
  "$1" demo
)

try_archive() {
  local name
  name=tidegate-$version-$(rustc --print host-tuple)
  (cd dist && sha256sum --check "$name.tar.gz.sha256")
  tar --extract --file "dist/$name.tar.gz" -C "$work"
  try "$work/$name/tidegate"
}

try_image() {
  scripts/tools.sh skopeo
  skopeo --insecure-policy copy --quiet oci-archive:dist/tidegate-gossip-image.tar "dir:$work/image"
  local layer
  layer=$(skopeo inspect --format '{{index .Layers 0}}' "dir:$work/image")
  mkdir "$work/root"
  tar --extract --file "$work/image/${layer#sha256:}" -C "$work/root"
  # With the image as its whole file system, the program can lean on nothing of this machine's.
  [[ $(unshare --map-root-user --root "$work/root" /tidegate-gossip --version) == *" $version" ]] ||
    die "the image's tidegate-gossip does not run by itself"
}

try_make-install() {
  make --old-file build install PREFIX="$work/a prefix"
  try "$work/a prefix/bin/tidegate"
}

try_cargo-install() {
  cargo install --locked --git "file://$checkout" --root "$work/cargo" tidegate tidegate-gossip
  try "$work/cargo/bin/tidegate"
}

(($#)) || set -- archive image make-install cargo-install
for way in "$@"; do
  say "Trying the $way"
  "try_$way"
done
