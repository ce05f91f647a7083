// Writing a plugin: a library of chips that a host loads by name.
//
//   struct Prefix {
//     absl::Status setup(std::string_view text);
//     void offer(weft::plugin::Catalogue& chips) { chips.add("prefix", make_prefix_chip()); }
//   };
//   WEFT_PLUGIN(prefix, Prefix)
//
// Build it with `weft_plugin` from tools/bazel/plugin.bzl; or as a shared library that does not
// link Weft, since it uses the host's; or into the host, with WEFT_STATIC_PLUGIN defined. Host and
// plugin need the same C++ library, and a Weft with the same `kInterfaceVersion`.
#pragma once

#include <cstdint>
#include <exception>
#include <string>
#include <string_view>
#include <typeinfo>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "weft/weft.h"

namespace weft {
namespace internal {

struct OfferedChip {
  std::string name;
  std::string type;  // As `typeid` spells it, which can be compared between libraries.
  RecipePtr recipe;
};

}  // namespace internal

namespace plugin {

// It changes whenever anything does that a plugin compiles in from Weft's headers.
inline constexpr std::uint32_t kInterfaceVersion = 5;

// The chips that a plugin offers, by name.
class Catalogue {
 public:
  // The first is the default. The chip may point to the instance, which outlives its fibres.
  template <typename... Pins>
  void add(std::string name, Chip<Pins...> chip) {
    chips_.push_back({std::move(name), typeid(Chip<Pins...>).name(),
                      internal::ChipAccess::recipe(std::move(chip))});
  }

 private:
  friend class Instance;
  std::vector<internal::OfferedChip> chips_;
};

}  // namespace plugin

namespace internal {

// A shared library exports each under its name here, with "weft_plugin_" before it.
struct PluginEntryPoints {
  std::uint32_t (*version)();
  const void* (*runtime)();
  void* (*create)(absl::Status* status);
  void (*setup)(void* instance, const char* text, std::size_t length, absl::Status* status);
  void (*make_chips)(void* instance, plugin::Catalogue* chips, absl::Status* status);
  void (*destroy)(void* instance);
};

// Differs between two copies of the runtime in one process.
const void* runtime_identity() noexcept;

bool register_static_plugin(const char* name, const PluginEntryPoints& entry_points);

// No exception crosses the entry points.
template <typename T>
struct PluginAdapter {
  template <typename F>
  static void guarded(absl::Status* status, F action) noexcept {
    try {
      action();
    } catch (...) {
      *status = to_status(std::current_exception());
    }
  }

  static std::uint32_t version() { return plugin::kInterfaceVersion; }
  static const void* runtime() { return runtime_identity(); }
  static void* create(absl::Status* status) {
    T* instance = nullptr;
    guarded(status, [&] { instance = new T(); });
    return instance;
  }
  static void setup(void* instance, const char* text, std::size_t length, absl::Status* status) {
    guarded(status,
            [&] { *status = static_cast<T*>(instance)->setup(std::string_view(text, length)); });
  }
  static void make_chips(void* instance, plugin::Catalogue* chips, absl::Status* status) {
    guarded(status, [&] { static_cast<T*>(instance)->offer(*chips); });
  }
  static void destroy(void* instance) { delete static_cast<T*>(instance); }

  static constexpr PluginEntryPoints kEntryPoints = {version, runtime,    create,
                                                     setup,   make_chips, destroy};
};

}  // namespace internal
}  // namespace weft

// NOLINTBEGIN(bugprone-macro-parentheses)
#ifdef WEFT_STATIC_PLUGIN
#define WEFT_PLUGIN(name, Type)                                           \
  [[maybe_unused]] static const bool weft_plugin_##name##_is_registered = \
      ::weft::internal::register_static_plugin(                           \
          #name, ::weft::internal::PluginAdapter<Type>::kEntryPoints);
#else
#define WEFT_INTERNAL_EXPORT extern "C" [[gnu::visibility("default")]]
#define WEFT_PLUGIN(name, Type)                                                                   \
  using WeftPluginAdapter = ::weft::internal::PluginAdapter<Type>;                                \
  WEFT_INTERNAL_EXPORT std::uint32_t weft_plugin_version() {                                      \
    return WeftPluginAdapter::version();                                                          \
  }                                                                                               \
  WEFT_INTERNAL_EXPORT const void* weft_plugin_runtime() { return WeftPluginAdapter::runtime(); } \
  WEFT_INTERNAL_EXPORT void* weft_plugin_create(absl::Status* status) {                           \
    return WeftPluginAdapter::create(status);                                                     \
  }                                                                                               \
  WEFT_INTERNAL_EXPORT void weft_plugin_setup(void* instance, const char* text,                   \
                                              std::size_t length, absl::Status* status) {         \
    WeftPluginAdapter::setup(instance, text, length, status);                                     \
  }                                                                                               \
  WEFT_INTERNAL_EXPORT void weft_plugin_make_chips(                                               \
      void* instance, ::weft::plugin::Catalogue* chips, absl::Status* status) {                   \
    WeftPluginAdapter::make_chips(instance, chips, status);                                       \
  }                                                                                               \
  WEFT_INTERNAL_EXPORT void weft_plugin_destroy(void* instance) {                                 \
    WeftPluginAdapter::destroy(instance);                                                         \
  }
#endif
// NOLINTEND(bugprone-macro-parentheses)
