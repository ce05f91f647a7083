# shellcheck shell=bash disable=SC2154
# For tools/dev, which sources it: what is kept between runs, and between checkouts, in the user's
# cache folder. `results/bazel` is Bazel's disk cache, and `results/passed` has an empty file for each
# check that has passed, named for all that it read.

results=$cache/results

# Neither knows of the system's headers and programs, so both are emptied when a package changes.
# Where that cannot be seen, nothing is kept, and this fails.
open_results() {
  local packages
  packages=$(dpkg-query --show 2>/dev/null | LC_ALL=C sort) && [[ -n $packages ]] || return 1
  if [[ ! -f $results/packages || -n $(LC_ALL=C comm -23 "$results/packages" - <<<"$packages") ]]; then
    rm -rf "$results"
  fi
  mkdir -p "$results"/{bazel,passed} 2>/dev/null || return 1
  echo "$packages" >"$results/packages.$$" && mv "$results/packages.$$" "$results/packages"
  trim_results
}

# Removes the files that were used longest ago, down to WEFT_CACHE_MB.
trim_results() {
  local megabytes=${WEFT_CACHE_MB:-8000}
  [[ $megabytes =~ ^[0-9]+$ ]] || { echo "tools/dev: WEFT_CACHE_MB takes a whole number" >&2 && exit 2; }
  (
    cd "$results" || exit
    # Another command may be changing them meanwhile.
    { find bazel passed -type f -printf '%A@ %k %p\n' 2>/dev/null || true; } | sort --reverse --numeric-sort |
      awk -v most="$megabytes" '(kept += $2) > most * 1000 { print $3 }' | xargs --no-run-if-empty rm -f
  )
}
