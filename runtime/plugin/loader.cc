#include "weft/plugin/loader.h"

#include <cxxabi.h>
#include <dlfcn.h>

#include <cstdlib>
#include <filesystem>
#include <map>
#include <mutex>

#include "absl/strings/str_split.h"
#include "runtime/chips/wrapping.h"
#include "runtime/core/base/process.h"
#include "runtime/core/base/shared_library.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/base/thread_state.h"
#include "weft/core/scope.h"

namespace weft {
namespace internal {
namespace {

struct StaticPlugins {
  std::map<std::string, PluginEntryPoints> table;  // Guarded by `process_lock()`.
};

std::string locate(const std::string& name) {
  if (name.find('/') != std::string::npos) return name;
  if (name.ends_with(".so")) return "./" + name;
  std::string file = "lib" + name + ".so";
  const char* folders = secure_getenv("WEFT_PLUGIN_PATH");
  for (const absl::string_view folder :
       absl::StrSplit(folders != nullptr ? folders : "", ':', absl::SkipEmpty())) {
    std::string path = std::string(folder) + "/" + file;
    if (std::error_code unreadable; std::filesystem::exists(path, unreadable)) return path;
  }
  return file;
}

template <typename Function>
absl::Status find_symbol(void* library, const std::string& name, const char* entry,
                         Function*& into) {
  const std::string symbol = std::string("weft_plugin_") + entry;
  into = reinterpret_cast<Function*>(dlsym(library, symbol.c_str()));
  if (into != nullptr) return absl::OkStatus();
  return absl::NotFoundError(name + " is not a Weft plugin: it has no symbol " + symbol);
}

absl::Status open_plugin(const std::string& name, PluginEntryPoints& entry) {
  void* const library = dlopen(locate(name).c_str(), RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) {
    const std::string reason = dlerror();
    const bool needs_weft = reason.find("undefined symbol: _ZN4weft") != std::string::npos;
    // A plugin for another release may not load far enough to give its version.
    if (needs_weft && runtime_is_exported()) {
      return absl::FailedPreconditionError(
          "plugin " + name + " was built for another interface version than this host's, " +
          std::to_string(plugin::kInterfaceVersion) +
          ", or for a layer that it lacks: rebuild it (" + reason + ")");
    }
    return absl::NotFoundError(
        "cannot load plugin " + name + ": " + reason +
        (needs_weft ? ". The host must export the whole of the Weft that it was built for" : ""));
  }
  if (absl::Status status = find_symbol(library, name, "version", entry.version); !status.ok()) {
    return status;
  }
  if (entry.version() != plugin::kInterfaceVersion) {
    return absl::FailedPreconditionError(
        "plugin " + name + " has interface version " + std::to_string(entry.version()) +
        ", and this host has " + std::to_string(plugin::kInterfaceVersion) + ": rebuild it");
  }
  absl::Status status = find_symbol(library, name, "runtime", entry.runtime);
  status.Update(find_symbol(library, name, "create", entry.create));
  status.Update(find_symbol(library, name, "setup", entry.setup));
  status.Update(find_symbol(library, name, "make_chips", entry.make_chips));
  status.Update(find_symbol(library, name, "destroy", entry.destroy));
  if (!status.ok() || entry.runtime() == runtime_identity()) return status;
  return absl::FailedPreconditionError(
      "plugin " + name + " has its own copy of the runtime: build it without linking Weft");
}

std::string readable(const std::string& type) {
  const std::unique_ptr<char, void (*)(void*)> text(
      abi::__cxa_demangle(type.c_str(), nullptr, nullptr, nullptr), std::free);
  return text != nullptr ? text.get() : type;
}

// The chip, and everything that it spawns, runs in a scope of the fibre that holds the instance.
struct Tenancy {
  using Share = std::shared_ptr<const void>;
  // The teardown of a chip that never started may be put off.
  struct Release {
    void operator()(Share* share) const noexcept {
      after_teardown([](void* doomed) { delete static_cast<Share*>(doomed); }, share);
    }
  };

  std::unique_ptr<Share, Release> instance;
  Task<> chip;
  HeldOutputs outputs;
};

Task<> hold_instance(Tenancy tenancy) {
  (co_await ScopeAwaiter(std::move(tenancy.chip), {}, ScopeKind::kHidden)).IgnoreError();
}

}  // namespace

bool register_static_plugin(const char* name, const PluginEntryPoints& entry_points) {
  const std::lock_guard hold(process_lock());
  return immortal<StaticPlugins>().table.emplace(name, entry_points).second;
}

}  // namespace internal

namespace plugin {

struct Instance::State {
  // Its chips may use the object until the last of them has gone.
  struct Destroy {
    void operator()(void* instance) const noexcept { internal::after_teardown(destroy, instance); }
    void (*destroy)(void*);
  };

  std::string plugin;
  std::unique_ptr<void, Destroy> object;
  Catalogue catalogue;  // Destroyed before the object.
};

absl::StatusOr<Library> Library::load(const std::string& name) {
  Library library;
  library.name_ = name;
  {
    const std::lock_guard hold(internal::process_lock());
    const auto& table = internal::immortal<internal::StaticPlugins>().table;
    if (const auto found = table.find(name); found != table.end()) {
      library.entry_points_ = found->second;
      return library;
    }
  }
  if (absl::Status status = internal::open_plugin(name, library.entry_points_); !status.ok()) {
    return status;
  }
  return library;
}

absl::StatusOr<Instance> Library::create(std::string_view setup) const {
  absl::Status status;
  auto state = std::make_shared<Instance::State>(
      Instance::State{name_, {entry_points_.create(&status), {entry_points_.destroy}}, {}});
  if (status.ok()) entry_points_.setup(state->object.get(), setup.data(), setup.size(), &status);
  if (status.ok()) entry_points_.make_chips(state->object.get(), &state->catalogue, &status);
  if (!status.ok()) {
    return absl::Status(status.code(), "plugin " + name_ + ": " + std::string(status.message()));
  }
  Instance instance;
  instance.state_ = std::move(state);
  return instance;
}

absl::StatusOr<internal::RecipePtr> Instance::find(std::string_view name, const char* type) const {
  std::string offered;
  for (const internal::OfferedChip& chip : state_->catalogue.chips_) {
    offered += " " + chip.name;
    if (!name.empty() && name != chip.name) continue;
    if (chip.type != type) {
      return absl::InvalidArgumentError(
          "chip " + chip.name + " of plugin " + state_->plugin + " has the wrong pins: it is a " +
          internal::readable(chip.type) + ", not a " + internal::readable(type));
    }
    return internal::wrap_recipe(
        chip.recipe, chip.name, [state = state_](Task<> task, internal::HeldOutputs outputs) {
          internal::Tenancy tenancy{{}, std::move(task), std::move(outputs)};
          tenancy.instance.reset(new internal::Tenancy::Share(state));
          return internal::hold_instance(std::move(tenancy));
        });
  }
  return absl::NotFoundError("plugin " + state_->plugin + " has no chip \"" + std::string(name) +
                             "\". It has:" + offered);
}

}  // namespace plugin
}  // namespace weft
