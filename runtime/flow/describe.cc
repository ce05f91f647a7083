#include "weft/flow/internal/describe.h"

#include <cstdint>

namespace weft::internal {

std::pair<TypeIndex, bool> SchemaBuilder::reserve(const std::type_info& type, bool may_share) {
  const auto index = static_cast<TypeIndex>(schema_.types.size());
  if (may_share) {
    const auto [known, is_new] = known_.try_emplace({type, depth_ > 0}, index);
    if (!is_new) return {known->second, false};
  }
  schema_.types.emplace_back();
  return {index, true};
}

void SchemaBuilder::refuse(const std::type_info& type) {
  if (schema_.unsavable == nullptr) schema_.unsavable = &type;
}

void SchemaBuilder::rank(Type& type, const std::vector<const void*>& places, const void* object,
                         std::size_t size) {
  const auto offset_of = [object](const void* place) {
    return reinterpret_cast<std::uintptr_t>(place) - reinterpret_cast<std::uintptr_t>(object);
  };
  std::map<std::uintptr_t, std::size_t> ranks;
  for (const void* place : places) {
    if (offset_of(place) < size) ranks.emplace(offset_of(place), 0);
  }
  for (std::size_t next = 0; auto& [offset, rank] : ranks) rank = ++next;
  for (std::size_t i = 0; i < places.size(); ++i) {
    const auto found = ranks.find(offset_of(places[i]));
    if (found == ranks.end() || !type.members[i].name.empty()) continue;
    type.members[i].name = '#' + std::to_string(found->second);
  }
}

}  // namespace weft::internal
