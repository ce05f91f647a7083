#include "runtime/core/scheduler/registry.h"

#include <cstdint>
#include <map>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/base/races.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/scheduler/active_set.h"

namespace weft::internal {
namespace {

struct Registration {
  std::uint64_t age = 0;
  std::shared_ptr<ActiveSet> set;
  DebuggerEntry entry = {};
};

// Guarded by `process_lock()`.
struct Registry {
  std::uint64_t registered = 0;
  std::map<const ActiveSet*, Registration> sets;
};

}  // namespace

DebuggerEntry* debugger_entries = nullptr;

void register_set(std::shared_ptr<ActiveSet> set) {
  auto& registry = immortal<Registry>();
  const Unseen unseen;
  const std::lock_guard hold(process_lock());
  const ActiveSet& key = *set;
  DebuggerEntry& entry =
      registry.sets.try_emplace(&key, Registration{registry.registered++, std::move(set)})
          .first->second.entry;
  entry = {debugger_entries,     key.pool() ? key.pool()->c_str() : nullptr,
           key.rosters().data(), key.rosters().size(),
           key.workers().data(), key.workers().size(),
           &debugger_entries};
  if (entry.next != nullptr) entry.next->link = &entry.next;
  debugger_entries = &entry;
}

void unregister_set(const ActiveSet& set) {
  auto& registry = immortal<Registry>();
  const Unseen unseen;
  const std::lock_guard hold(process_lock());
  const auto found = registry.sets.find(&set);
  if (found == registry.sets.end()) return;
  const DebuggerEntry& entry = found->second.entry;
  *entry.link = entry.next;
  if (entry.next != nullptr) entry.next->link = entry.link;
  registry.sets.erase(found);
}

std::vector<std::shared_ptr<ActiveSet>> registered_sets() {
  const Unseen unseen;
  std::map<std::uint64_t, std::shared_ptr<ActiveSet>> by_age;
  {
    auto& registry = immortal<Registry>();
    const std::lock_guard hold(process_lock());
    for (const auto& [key, entry] : registry.sets) by_age.emplace(entry.age, entry.set);
  }
  std::vector<std::shared_ptr<ActiveSet>> sets;
  sets.reserve(by_age.size());
  for (auto& [age, set] : by_age) sets.push_back(std::move(set));
  return sets;
}

}  // namespace weft::internal
