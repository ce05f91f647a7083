#!/usr/bin/env bash
# peers.sh FOLDER
#
# For `tools/dev peers`. Builds the benchmarks' peers with Debian testing's Go, tokio and Boost.Cobalt,
# in a root folder of its own under FOLDER. They are linked statically, so that they run on the host.
# Run it as root, from the top of the checkout.
set -euo pipefail

folder=$1 root=$1/root
if [[ ! -e $root/complete ]]; then
  tools/debian_root.sh forky "$root" \
    golang-go,cargo,librust-tokio-dev,librust-flume-dev,g++,libboost-cobalt-dev
  touch "$root/complete"
fi

mkdir -p "$root/peers"
cp -pr bench/go bench/rust bench/cobalt "$root/peers"
# The compilers find their own files through /proc.
# shellcheck disable=SC2016  # The shell inside expands them.
unshare --mount --pid --fork --mount-proc="$root/proc" chroot "$root" env HOME=/root sh -ec '
  cd /peers
  CGO_ENABLED=0 go build -o go_peer go/*.go
  RUSTFLAGS="-C target-feature=+crt-static" cargo build --quiet --release --offline \
    --manifest-path rust/Cargo.toml --target "$(rustc --print host-tuple)" \
    --config "source.crates-io.replace-with=\"debian\"" \
    --config "source.debian.directory=\"/usr/share/cargo/registry\""
  cp rust/target/*/release/tokio_peer .
  [ cobalt_peer -nt cobalt/peer.cpp ] ||
    g++ -std=c++20 -O2 -DNDEBUG -static cobalt/peer.cpp -lboost_cobalt -lboost_container -o cobalt_peer
  go version'
cp "$root"/peers/*_peer "$folder"
