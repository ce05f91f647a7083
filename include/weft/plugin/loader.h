// Loading plugins.
//
//   auto library = weft::plugin::Library::load("prefix");
//   auto instance = library->create("> ");
//   auto chip = instance->chip<weft::Transducer<std::string, std::string>>();
//
// A plugin uses the host's runtime, so the host must export it. Bazel's //:plugin does that, and so
// do pkg-config's weft-host and CMake's weft::host.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <typeinfo>

#include "absl/status/statusor.h"
#include "weft/plugin/plugin.h"

namespace weft::plugin {

// One object of a plugin's type, with its own state. It is destroyed after the last copy of this
// handle, of its chips, and the last of their fibres. Those fibres may use it from several threads
// at once.
class Instance {
 public:
  // With no name, the first. NotFound if there is none such, and InvalidArgument if its pins
  // differ.
  template <typename C>
  absl::StatusOr<C> chip(std::string_view name = {}) const {
    absl::StatusOr<internal::RecipePtr> recipe = find(name, typeid(C).name());
    if (!recipe.ok()) return recipe.status();
    return internal::ChipAccess::wrap<C>(*std::move(recipe));
  }

 private:
  friend class Library;
  struct State;

  Instance() = default;
  absl::StatusOr<internal::RecipePtr> find(std::string_view name, const char* type) const;

  std::shared_ptr<const State> state_;
};

// A library is never unloaded: its code may be needed by a fibre, a value in a channel or an
// exception.
class Library {
 public:
  // Looks first among the statically linked plugins. Then a name with a slash, or one that ends in
  // ".so", is a path. Any other is "libNAME.so", in the folders of WEFT_PLUGIN_PATH and then the
  // system's.
  //
  // NotFound for a missing file or symbol; FailedPrecondition for another interface version or
  // runtime.
  static absl::StatusOr<Library> load(const std::string& name);

  // Gives the status of the plugin's `setup`, if that is not OK.
  absl::StatusOr<Instance> create(std::string_view setup = {}) const;

 private:
  Library() = default;

  std::string name_;
  internal::PluginEntryPoints entry_points_ = {};
};

}  // namespace weft::plugin
