// Sorted sets of items, each kept once and given a number.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory_resource>
#include <span>

#include "absl/container/flat_hash_set.h"
#include "absl/types/span.h"
#include "runtime/core/base/bulk.h"
#include "runtime/text/program.h"

namespace weft::internal {

// The step is in the high half.
using Item = std::uint64_t;

constexpr Item make_item(NodeId step, NodeId context) { return Item{step} << 32 | context; }
constexpr NodeId step_of(Item item) { return static_cast<NodeId>(item >> 32); }
constexpr NodeId context_of(Item item) { return static_cast<NodeId>(item); }

// Deep nesting makes a set for each byte. So they lie together in an arena, and the table keeps
// their hashes, to grow without reading them.
class ItemSets {
 public:
  struct Entry {
    std::span<const Item> items;  // Valid until `clear`.
    std::uint32_t hash;
    std::uint32_t number;

    bool operator==(const Entry& other) const {
      return hash == other.hash && std::ranges::equal(items, other.items);
    }
    template <typename State>
    // NOLINTNEXTLINE(readability-identifier-naming): Abseil's name.
    friend State AbslHashValue(State state, const Entry& entry) {
      return State::combine(std::move(state), entry.hash);
    }
  };

  // A new set gets `next_number`.
  Entry intern(std::span<const Item> items, std::size_t next_number) {
    const std::size_t hash = absl::HashOf(absl::MakeConstSpan(items.data(), items.size()));
    const Entry wanted{items, static_cast<std::uint32_t>(hash),
                       static_cast<std::uint32_t>(next_number)};
    if (const auto found = entries_.find(wanted); found != entries_.end()) return *found;
    return *entries_.insert({keep(items), wanted.hash, wanted.number}).first;
  }

  // A copy that `intern` does not find.
  std::span<const Item> keep(std::span<const Item> items) {
    auto* const copy = static_cast<Item*>(arena_.allocate(items.size_bytes(), alignof(Item)));
    std::ranges::copy(items, copy);
    return {copy, items.size()};
  }

  void clear() {
    entries_.clear();
    arena_.release();
  }

 private:
  std::pmr::monotonic_buffer_resource arena_{&bulk_resource()};
  absl::flat_hash_set<Entry, absl::Hash<Entry>, std::equal_to<>, BulkAllocator<Entry>> entries_;
};

}  // namespace weft::internal
