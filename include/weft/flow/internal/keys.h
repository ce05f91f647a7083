// Keys: how they are kept and spread over lanes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/internal/graph.h"
#include "weft/flow/internal/key_order.h"

namespace weft::internal {

// The key function of a flow that has none: its values all have one key.
struct NoKey {
  template <typename T>
  std::monostate operator()(const T& /*value*/) const noexcept {
    return {};
  }
};

// That of a flow that had one, and whose values have changed since.
struct LostKey : NoKey {};

// That of a flow whose key cannot be used, once that has been said or until it matters.
struct WrongKey : NoKey {};
struct UnhashableKey : WrongKey {};

// A key that is a view would point into a value that has moved on.
template <typename Given>
using Owned = std::conditional_t<std::is_convertible_v<Given, std::string_view> &&
                                     !std::is_same_v<Given, std::string>,
                                 std::string, Given>;

template <typename KeyOf, typename T>
using KeyType = Owned<std::remove_cvref_t<std::invoke_result_t<KeyOf&, const T&>>>;

template <typename KeyOf, typename T>
decltype(auto) key_of(KeyOf& function, const T& value) {
  using Given = std::remove_cvref_t<std::invoke_result_t<KeyOf&, const T&>>;
  if constexpr (std::is_same_v<Given, KeyType<KeyOf, T>>) {
    return std::invoke(function, value);
  } else {
    return KeyType<KeyOf, T>(std::invoke(function, value));
  }
}

// A table that has outgrown a core's cache is asked for its keys this many steps early.
inline constexpr std::size_t kPrefetchDistance = 12;

template <typename Table>
bool is_worth_prefetching(const Table& table) {
  using Entry = typename Table::value_type;
  return std::is_trivially_copyable_v<typename Entry::first_type> &&
         table.capacity() * sizeof(Entry) > std::size_t{128} * 1024;
}

// Calls `visit(key, value)` for each entry of `from`, which will look that key up in `table`.
template <typename From, typename Into, typename Visit>
void for_each_against(From& from, Into& table, Visit visit) {
  from.for_each_map([&](const auto& map) {
    auto ahead = is_worth_prefetching(table) ? map.begin() : map.end();
    for (std::size_t i = 0; i < kPrefetchDistance && ahead != map.end(); ++i) ++ahead;
    for (const auto& [key, value] : map) {
      if (ahead != map.end()) table.prefetch(ahead++->first);
      visit(key, value);
    }
  });
}

// There are 256, and each belongs to one lane.
template <typename Key>
std::uint8_t group_of(const Key& key) {
  return static_cast<std::uint8_t>(stable_hash(key) >> 56);
}

// The stage, of type `S`, that keeps `key`.
template <typename S, typename Key>
S& owner_of(const Key& key, Peers peers) {
  return static_cast<S&>(*peers[group_of(key) % peers.size()]);
}

template <typename T, typename KeyOf>
class Router final : public Stage {
 public:
  explicit Router(KeyOf function) : key_of_(std::move(function)) {}

  Batch* run(Batches in, Front& /*front*/) override {
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    batch.groups.resize(batch.size());
    std::uint8_t* group = batch.groups.data();
    for (const Cell<T>& cell : batch.cells) *group++ = group_of(key_of(key_of_, cell.value));
    return &batch;
  }

 private:
  KeyOf key_of_;
};

template <typename T, typename KeyOf>
auto key_hasher(KeyOf function) {
  return [function](const Batch& batch, std::vector<std::uint64_t>& hashes) mutable {
    for (const Cell<T>& cell : static_cast<const BatchOf<T>&>(batch).cells) {
      hashes.push_back(stable_hash(key_of(function, cell.value)));
    }
  };
}

}  // namespace weft::internal
