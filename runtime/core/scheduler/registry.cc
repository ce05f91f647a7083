#include "runtime/core/scheduler/registry.h"

#include <cstdint>
#include <map>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/base/sync.h"

namespace weft::internal {
namespace {

// Guarded by `process_lock()`.
struct Registry {
  std::uint64_t registered = 0;
  std::map<const ActiveSet*, std::pair<std::uint64_t, std::shared_ptr<ActiveSet>>> sets;
};

}  // namespace

void register_set(std::shared_ptr<ActiveSet> set) {
  auto& registry = immortal<Registry>();
  const std::lock_guard hold(process_lock());
  const ActiveSet* key = set.get();
  registry.sets.try_emplace(key, registry.registered++, std::move(set));
}

void unregister_set(const ActiveSet& set) {
  auto& registry = immortal<Registry>();
  const std::lock_guard hold(process_lock());
  registry.sets.erase(&set);
}

std::vector<std::shared_ptr<ActiveSet>> registered_sets() {
  std::map<std::uint64_t, std::shared_ptr<ActiveSet>> by_age;
  {
    auto& registry = immortal<Registry>();
    const std::lock_guard hold(process_lock());
    for (const auto& [key, entry] : registry.sets) by_age.insert(entry);
  }
  std::vector<std::shared_ptr<ActiveSet>> sets;
  sets.reserve(by_age.size());
  for (auto& [age, set] : by_age) sets.push_back(std::move(set));
  return sets;
}

}  // namespace weft::internal
