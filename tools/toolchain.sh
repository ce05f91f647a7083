# shellcheck shell=bash disable=SC2034,SC2154
# For tools/dev, which sources it: the packages that its commands need, and the choice of compiler.

build_packages=(bazel-bootstrap g++ pkg-config libtbb-dev libabsl-dev libboost-context-dev
  libcereal-dev libxxhash-dev zlib1g-dev libzstd-dev libutf8proc-dev)
install_packages=(libre2-dev libcli11-dev nlohmann-json3-dev libnats-dev libssl-dev libsimdjson-dev)
test_packages=(libgtest-dev libgmock-dev librapidcheck-dev nats-server python3 openssl cmake make git
  graphviz gdb libboost-dev libsqlite3-dev tzdata)
grpc_packages=(libgrpc++-dev libprotobuf-dev)
bench_packages=(libbenchmark-dev golang-go libboost-fiber-dev tao-pegtl-dev libmarpa-r2-perl
  iso-codes nats-server openssl)
# One version, since each formats and warns a little differently.
lint_packages=(clang-19 clang-format-19 clang-tidy-19 shellcheck mypy black)
docs_packages=(mkdocs mkdocs-material doxygen python3-matplotlib)

# In order of preference. GCC 12 and earlier miscompile coroutines.
good_compilers=(clang-19 clang-22 clang-21 clang-20 gcc-16 gcc-15 gcc-14)

# What later Bazels always do, and so have no flag for. .bazelrc has the rest of their defaults.
later_defaults=(--incompatible_disable_depset_items --incompatible_disable_target_provider_fields
  --incompatible_disallow_struct_provider_syntax --incompatible_struct_has_no_methods
  --incompatible_visibility_private_attributes_at_definition --nolegacy_external_runfiles)

is_installed() {
  [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

update_lists() {
  [[ -n ${lists_are_fresh:-} ]] || as_root apt-get update -qq >&2 </dev/null
  lists_are_fresh=yes
}

install_missing() {
  local package missing=()
  for package in "$@"; do is_installed "$package" || missing+=("$package"); done
  ((${#missing[@]} > 0)) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "tools/dev: this is not Debian, so taking it that you have: ${missing[*]}" >&2
    return 0
  fi
  echo "tools/dev: installing ${missing[*]}" >&2
  update_lists
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}" >&2 </dev/null
}

# Debian's gcc-N cannot compile C++ without g++-N.
cxx_of() { sed -E 's/gcc(-[0-9]+)?$/g++\1/; s/clang(-[0-9]+)?$/clang++\1/' <<<"$1"; }
package_of() { echo "${1/#gcc/g++}"; }

is_clang() { [[ $("$CC" --version) == *clang* ]]; }
compiler_version() { "$CC" -dumpversion | cut -d. -f1; }

# Sets CC and CXX: to the caller's choice, or to a good compiler that is there or can be installed.
choose_compiler() {
  local name
  for name in "${good_compilers[@]}"; do
    [[ -n ${CC:-} ]] || ! command -v "$(cxx_of "$name")" >/dev/null || CC=$name
  done
  if [[ -z ${CC:-} ]] && command -v apt-get >/dev/null; then
    update_lists
    for name in "${good_compilers[@]}"; do
      [[ -n ${CC:-} || -z $(apt-cache madison "$(package_of "$name")") ]] || CC=$name
    done
  fi
  [[ -n ${CC:-} ]] || CC=$(command -v clang || echo gcc)
  CXX=$(cxx_of "$CC")
  if [[ $CC =~ ^(clang|gcc)-[0-9]+$ ]] && ! command -v "$CXX" >/dev/null; then
    install_missing "$(package_of "$CC")"
  fi
  command -v "$CC" >/dev/null || { echo "tools/dev: there is no compiler called $CC" >&2 && exit 2; }
  if ! is_clang && (($(compiler_version) < 13)); then
    echo "tools/dev: $CC is GCC $(compiler_version), which miscompiles coroutines." \
      "Unset CC, or set it to one of: ${good_compilers[*]}" >&2
    exit 2
  fi
  export CC CXX
}

# The packages of LLVM that go with Debian's Clang, from patterns such as lld-N.
llvm_packages() {
  [[ ! $CC =~ ^clang-([0-9]+)$ ]] || echo "${@/N/${BASH_REMATCH[1]}}"
}

# Debian's Bazel does not know its own version.
bazel_version() {
  { bazel --version | grep -o '[0-9].*' || dpkg-query --show --showformat='${Version}' bazel-bootstrap; } |
    cut -d. -f1
}

toolchain_settings() {
  local version
  echo "# Written by tools/dev. Your own settings go in user.bazelrc."
  echo "build --repo_env=CC=$CC"
  echo "test --test_env=CXX=$CXX"
  if is_clang; then
    echo "build --copt=-Wthread-safety"
    echo "build:sanitizer --linkopt=-fsanitize-link-c++-runtime"
    [[ ! -x $("$CC" -print-prog-name=ld.lld) ]] || echo "build --linkopt=-fuse-ld=lld"
  fi
  ! open_results || echo "build \"--disk_cache=$results/bazel\""
  version=$(bazel_version)
  if ((version >= 7)); then
    install_missing python3
    python3 tools/bazel/system_modules.py --tests --bazel="$version" "$cache/modules"
  else
    echo "build ${later_defaults[*]}"
  fi
}

# Installs what every build needs, and the given packages, and tells Bazel of the toolchain.
need() {
  local settings extra
  choose_compiler
  read -r -a extra <<<"$(llvm_packages lld-N)"
  install_missing "${build_packages[@]}" "${extra[@]}" "$@"
  settings=$(toolchain_settings)
  [[ $settings == "$(cat toolchain.bazelrc 2>/dev/null)" ]] || echo "$settings" >toolchain.bazelrc
}

need_with_sanitizers() {
  local extra
  choose_compiler
  read -r -a extra <<<"$(llvm_packages libclang-rt-N-dev llvm-N)"
  need "${extra[@]}" "$@"
}
