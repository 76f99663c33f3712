#!/usr/bin/env bash
# Runs cargo with Debian's rustc and clippy, for machines where rustup cannot add the wasm32 targets.
# On first use it unpacks them into the cache and compiles the wasm32 standard libraries from
# Debian's source. That takes a few minutes, needs no root and installs nothing.
#
#   scripts/debian-rust.sh CARGO-ARGUMENT...
set -euo pipefail
# shellcheck source=scripts/cache.sh
source "$(dirname "$0")/cache.sh"

# enter ROOT: puts the toolchain under ROOT ahead of any other.
enter() {
  export PATH=$1/usr/bin:$PATH RUSTC=$1/usr/bin/rustc RUSTDOC=$1/usr/bin/rustdoc
  LD_LIBRARY_PATH=$1/usr/lib/$(uname -m)-linux-gnu:$1/usr/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
  export LD_LIBRARY_PATH
}

# private_apt ROOT ARGUMENT...: apt-get, with its lists and downloads under ROOT.
private_apt() {
  local state=$1/apt
  shift
  mkdir -p "$state/lists/partial" "$state/archives/partial"
  apt-get -q -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)" \
    -o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state" "$@"
}

# unpack ROOT PACKAGE...: the packages, and those of their dependencies that this machine lacks.
unpack() {
  local root=$1 package
  shift
  private_apt "$root" install -y --download-only --reinstall --no-install-recommends "$@" ||
    die "apt could not download $*, which Debian 12 has; $advice"
  for package in "$root"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$root"
    rm "$package"
  done
}

# compile_std ROOT TARGET
compile_std() {
  local crate=$1/seed libdir library
  libdir=$(rustc --print target-libdir --target "$2")
  mkdir -p "$crate/src" "$libdir/self-contained"
  printf '[package]\nname = "seed"\nedition = "2024"\n[workspace]\n' >"$crate/Cargo.toml"
  touch "$crate/src/lib.rs"

  say "Compiling the standard library for $2"
  # The module is linked with LTO, which needs bitcode in every library.
  RUSTC_BOOTSTRAP=1 RUSTFLAGS='-C embed-bitcode=yes' cargo build -Z build-std=std,panic_abort,test \
    --release --manifest-path "$crate/Cargo.toml" --target "$2" --target-dir "$crate/target"
  for library in "$crate/target/$2"/release/deps/*.{rlib,rmeta}; do
    [[ ${library##*/} == libseed-* ]] || mv "$library" "$libdir"
  done
}

assemble() {
  local root=$1 llvm wasi advice="add the targets wasm32-wasip1 and wasm32-unknown-unknown to your Rust by hand"
  command -v apt-get >/dev/null || die "neither rustup nor apt can provide Rust's wasm32 targets here; $advice"
  say "Unpacking Debian's Rust into $cache"
  private_apt "$root" update || say "Some package lists did not update; trying with the others"
  unpack "$root" rustc-web rust-web-clippy rust-web-src libstd-rust-web-dev wasi-libc
  enter "$root"

  llvm=$(rustc -vV | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')
  unpack "$root" "lld-$llvm"
  ln -sf "../lib/llvm-$llvm/bin/lld" "$root/usr/bin/rust-lld"

  wasi=$(rustc --print target-libdir --target wasm32-wasip1)/self-contained
  mkdir -p "$wasi"
  cp "$root"/usr/lib/wasm32-wasi/{libc.a,crt1*.o} "$wasi"
  compile_std "$root" wasm32-wasip1
  compile_std "$root" wasm32-unknown-unknown
  rm -rf "${root:?}"/{apt,seed,usr/share}
}

cached debian-rust assemble
enter "$cache/debian-rust"
# cargo would look in its own home first, and find the clippy of the other compiler.
if [[ ${1:-} == clippy ]]; then
  exec cargo-clippy "$@"
fi
exec cargo "$@"
