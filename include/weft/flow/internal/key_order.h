// The order of keys, where results of one time need one. It is the same in every process: by a
// hash, and between the few keys that share that, by their contents.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <tuple>
#include <typeinfo>
#include <utility>
#include <vector>

#include "absl/hash/hash.h"
#include "weft/flow/internal/footprint.h"
#include "weft/flow/internal/format_1.h"
#include "weft/flow/internal/key_hash.h"

namespace weft::internal {

std::uint64_t hash_bytes(std::uint64_t seed, const unsigned char* bytes, std::size_t size) noexcept;

// A state for `AbslHashValue`, without the seed that Abseil's own takes from the process. It has
// what each version of Abseil asks of one.
class StableHashState : public absl::hash_internal::HashStateBase<StableHashState> {
 public:
  using HashStateBase::combine_contiguous;

  static StableHashState combine_contiguous(StableHashState state, const unsigned char* bytes,
                                            std::size_t size) {
    state.value = hash_bytes(state.value, bytes, size);
    return state;
  }
  static StableHashState combine_raw(StableHashState state, std::uint64_t word) {
    return combine_contiguous(state, reinterpret_cast<const unsigned char*>(&word), sizeof(word));
  }
  template <typename Integer>
  static StableHashState combine_weakly_mixed_integer(StableHashState state, Integer integer) {
    return combine_raw(state, integer.value);
  }
  template <typename Combiner>
  // NOLINTNEXTLINE(readability-identifier-naming): Abseil's name.
  static StableHashState RunCombineUnordered(StableHashState state, Combiner combiner) {
    std::uint64_t sum = 0;
    combiner(StableHashState(), [&](StableHashState& one) { sum += std::exchange(one.value, 0); });
    return combine_raw(state, sum);
  }

  std::uint64_t value = 0;
};

template <typename Key>
concept HasStdHash = requires(const Key& key) { std::hash<Key>()(key); };

template <typename Key>
std::uint64_t stable_hash(const Key& key) {
  constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15;
  if constexpr (TupleLike<Key> && !HasFields<Key>) {
    std::uint64_t hash = 0;
    std::apply(
        [&](const auto&... part) {
          ((hash = (hash ^ hash >> 29 ^ stable_hash(part)) * kOdd), ...);
        },
        key);
    return hash;
  } else if constexpr (HasStdHash<Key>) {
    return std::hash<Key>()(key) * kOdd;
  } else if constexpr (HasFields<Key> && !HashesItself<Key>) {
    std::uint64_t hash = 0;
    for_each_field<Key>([&](std::string_view /*name*/, auto field) {
      hash = (hash ^ hash >> 29 ^ stable_hash(key.*field)) * kOdd;
    });
    return hash;
  } else {
    return StableHashState::combine(StableHashState(), AsHashable<Key>{key}).value;
  }
}

void warn_of_unordered_keys(const std::type_info& key);

// For keys that have one hash.
template <typename Key>
bool key_before(const Key& a, const Key& b) {
  if (SameKey()(a, b)) return false;
  if constexpr (!Composite<Key> && requires { a < b; }) {
    return a < b;
  } else if constexpr (is_savable<Key>()) {
    return to_bytes(a) < to_bytes(b);
  } else {
    warn_of_unordered_keys(typeid(Key));
    return false;
  }
}

// The entries of a table, in a row.
class Ranking {
 public:
  struct Rank {
    std::uint64_t hash;
    void* entry;
  };

  // Unless it is to be `ordered`, they come in any order, with no hashes.
  template <typename Table>
  void list(Table& table, bool ordered) {
    using Entry = typename Table::value_type;
    ranks.resize(table.size());
    table.for_each_map([ordered, rank = ranks.data()](auto& map) mutable {
      for (Entry& entry : map) *rank++ = {ordered ? stable_hash(entry.first) : 0, &entry};
    });
    if (!ordered) return;
    sort([](const void* a, const void* b) {
      return key_before(static_cast<const Entry*>(a)->first, static_cast<const Entry*>(b)->first);
    });
  }

  std::vector<Rank> ranks;

 private:
  void sort(bool (*before)(const void*, const void*));

  std::vector<Rank> spare_;
  std::vector<std::uint32_t> starts_;
};

}  // namespace weft::internal
