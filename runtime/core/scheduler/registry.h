// The active sets of the process, by which the collector finds every fibre.
#pragma once

#include <memory>
#include <vector>

namespace weft::internal {

class ActiveSet;
class Roster;
class Worker;

// The same sets, in a form that a debugger can follow with no types.
struct DebuggerEntry {
  DebuggerEntry* next = nullptr;
  const char* pool = nullptr;  // Null for a `run`.
  const Roster* rosters = nullptr;
  std::size_t roster_count = 0;
  const std::unique_ptr<Worker>* workers = nullptr;
  std::size_t worker_count = 0;
  DebuggerEntry** link = nullptr;  // The pointer that leads to it.
};
extern DebuggerEntry* debugger_entries;

void register_set(std::shared_ptr<ActiveSet> set);
// Does nothing if it is not registered. The caller must hold a reference.
void unregister_set(const ActiveSet& set);
// Oldest first.
std::vector<std::shared_ptr<ActiveSet>> registered_sets();

}  // namespace weft::internal
