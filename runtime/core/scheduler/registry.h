// The active sets of the process, by which the collector finds every fibre.
#pragma once

#include <memory>
#include <vector>

namespace weft::internal {

class ActiveSet;

void register_set(std::shared_ptr<ActiveSet> set);
// Does nothing if it is not registered. The caller must hold a reference.
void unregister_set(const ActiveSet& set);
// Oldest first.
std::vector<std::shared_ptr<ActiveSet>> registered_sets();

}  // namespace weft::internal
