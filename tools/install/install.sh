#!/usr/bin/env bash
# install.sh PLAIN THREAD PREFIX VERSION
#
# For `tools/dev install`. PLAIN and THREAD are Bazel's output folders for the configurations "opt"
# and "install-tsan". Run it from the top of the checkout, with CXX set.
#
# libweft.a has each layer twice: optimised, and instrumented for ThreadSanitizer under other symbol
# names (see include/weft/core/internal/config.h). A program gets the copy that it was compiled for.
set -euo pipefail

plain=$1 thread=$2 prefix=$3 version=$4
layers=(core io routines chips flow text plugin formats nats tls)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

for layer in "${layers[@]}"; do
  ld -r --whole-archive "$plain/lib${layer}_runtime.lo" -o "$scratch/$layer.o"
  ld -r --force-group-allocation --whole-archive "$thread/lib${layer}_runtime.lo" \
    -o "$scratch/$layer.tsan.o"
  # The instrumented instances of others' templates must not satisfy an ordinary program.
  objcopy --wildcard --keep-global-symbol='*weft_tsan*' "$scratch/$layer.tsan.o"
done
(cd "$scratch" && ar rcsD libweft.a "${layers[@]/%/.o}" "${layers[@]/%/.tsan.o}")

# One copy for several shared libraries. The other layers are linked statically on top of it.
shared=("${layers[@]:0:7}")
read -r -a libraries <<<"$(sed -n 's/^Requires: //p' tools/install/weft.pc | xargs pkg-config --libs)"
(cd "$scratch" && "$CXX" -shared -Wl,-soname,libweft-shared.so,-z,defs,--as-needed -o libweft-shared.so \
  "${shared[@]/%/.o}" "${libraries[@]}" -lre2 -lz -lzstd -lboost_context -ltbb -ltbbmalloc -ldl -pthread)

install -D --mode=755 "$scratch/libweft-shared.so" "$prefix/lib/libweft-shared.so"
install -D --mode=644 "$scratch/libweft.a" "$prefix/lib/libweft.a"
install -D --mode=755 "$plain/tools/weft/weft" "$prefix/bin/weft"
install -D --mode=644 examples/access-log.abnf "$prefix/share/weft/access-log.abnf"
install -D --mode=644 tools/gdb/weft.py "$prefix/share/weft/gdb/weft.py"
find include -name '*.h' -exec install -D --mode=644 {} "$prefix/{}" \;

for file in tools/install/*.pc tools/install/*.cmake; do
  folder=$([[ $file == *.pc ]] && echo pkgconfig || echo cmake/weft)
  sed "s/@VERSION@/$version/" "$file" >"$scratch/filled"
  install -D --mode=644 "$scratch/filled" "$prefix/lib/$folder/${file##*/}"
done
echo "Installed Weft $version in $prefix" >&2
