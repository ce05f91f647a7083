#!/usr/bin/env bash
# matrix.sh FOLDER [ROW...]
#
# For `tools/dev matrix`. Tests HEAD in a root folder for each row. A root starts as a bare Debian and
# is kept, so that a later run builds only what has changed; remove FOLDER to start again. Run it as
# root, from the top of the checkout.
set -euo pipefail

folder=$1
shift
(($# > 0)) || set -- debian12 debian13 testing gcc14 gcc16 aarch64

readme='tools/dev demo && tools/dev test --keep_going'
# An emulated program cannot start itself again, so the tests that end a process run apart, and fork.
# shellcheck disable=SC2016 # The shell inside expands them.
cross='dpkg --add-architecture arm64 && apt-get update -qq &&
  DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends clang-19 lld-19 \
    g++-aarch64-linux-gnu qemu-user nlohmann-json3-dev lib{absl,gmock,gtest,tbb}-dev:arm64 >/dev/null &&
  printf "#!/bin/sh\nexec clang-19 --target=aarch64-linux-gnu \"\$@\"\n" >/usr/local/bin/aarch64-clang &&
  chmod +x /usr/local/bin/aarch64-clang &&
  export CC=aarch64-clang PKG_CONFIG_LIBDIR=/usr/lib/aarch64-linux-gnu/pkgconfig &&
  emulated() { tools/dev bazel test --keep_going --run_under=qemu-aarch64 --test_timeout=900 "$@"; } &&
  emulated --test_env=GTEST_FILTER="-*DeathTest*" \
    //tests/core:all //stress:{chaos,delivery,determined,forks,locks,takeover} &&
  emulated --test_env=GTEST_FILTER="*DeathTest*" --test_arg=--gtest_death_test_style=fast //tests/core:all'

# Sets `suite` and `commands`.
look_up() {
  case $1 in
    debian12) suite=bookworm commands="$readme && tools/dev consumers" ;;
    debian13) suite=trixie commands="$readme && bash .ci/run" ;;
    testing) suite=forky commands="$readme && tools/dev consumers Module" ;;
    gcc14) suite=trixie commands='CC=gcc-14 tools/dev test --keep_going' ;;
    gcc16) suite=forky commands='CC=gcc-16 tools/dev test --keep_going --cxxopt=-std=c++23' ;;
    aarch64) suite=bookworm commands=$cross ;;
    *) echo "tools/dev: the matrix has no row called $1" >&2 && exit 2 ;;
  esac
}

run_row() {
  local root=$folder/$1
  if [[ ! -e $root/complete ]]; then
    tools/debian_root.sh "$suite" "$root" && touch "$root/complete" || return
  fi
  rm -rf "$root/weft" && git -c safe.directory='*' clone --quiet --no-hardlinks . "$root/weft" || return
  # The namespaces end Bazel's server, and undo the mounts, with the last command.
  # shellcheck disable=SC2016 # The shell inside expands them.
  unshare --mount --pid --fork --kill-child sh -ec '
    mount --rbind "$1" "$1"
    mount -t proc proc "$1/proc"
    mount --rbind /dev "$1/dev"
    mount --rbind /sys "$1/sys"
    chroot "$1" env -i HOME=/root PATH=/usr/local/bin:/usr/sbin:/usr/bin bash -c "cd /weft && $2"
  ' sh "$root" "$commands" </dev/null
}

for row in "$@"; do look_up "$row"; done
mkdir -p "$folder"
failed=0
for row in "$@"; do
  look_up "$row"
  SECONDS=0
  if run_row "$row" >"$folder/$row.log" 2>&1; then
    echo "$row: passed in $SECONDS s"
  else
    echo "$row: FAILED after $SECONDS s; see $folder/$row.log"
    failed=1
  fi
done
exit "$failed"
