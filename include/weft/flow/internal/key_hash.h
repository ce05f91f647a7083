// Hashing and comparing keys: by their own operators if they have a hash, and else part by part.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>

#include "absl/container/flat_hash_map.h"
#include "absl/hash/hash.h"
#include "weft/flow/internal/kinds.h"

namespace weft::internal {

template <typename T>
concept HashesItself = std::is_default_constructible_v<absl::Hash<T>> &&
                       (!HasFields<T> || requires(const T& key) { key == key; });

template <typename T, typename... Around>
constexpr bool is_key() {
  if constexpr (HashesItself<T> || (std::is_same_v<T, Around> || ...)) {
    return true;
  } else if constexpr (kKindOf<T> == Kind::kSerialized || Adaptor<T> ||
                       requires { typename T::hasher; }) {
    return false;
  } else {
    return []<typename... Part>(TypeList<Part...>) {
      // NOLINTNEXTLINE(misc-redundant-expression)
      return (is_key<std::remove_const_t<Part>, T, Around...>() && ...);
    }(PartsOf<T>());
  }
}

// Calls `visit` with each part of `a`, and the same part of `b`. It gives false at the first call
// that does, or if they have not the same parts.
template <typename T, typename Visit>
bool visit_parts(const T& a, const T& b, Visit visit) {
  constexpr Kind kKind = kKindOf<T>;
  if constexpr (kKind == Kind::kDuration) {
    return visit(a.count(), b.count());
  } else if constexpr (kKind == Kind::kTimePoint) {
    return visit(a.time_since_epoch(), b.time_since_epoch());
  } else if constexpr (kKind == Kind::kOptional) {
    return visit(a.has_value(), b.has_value()) && (!a || !b || visit(*a, *b));
  } else if constexpr (kKind == Kind::kRecord) {
    bool all = true;
    for_each_field<T>(
        [&](std::string_view /*name*/, auto field) { all = all && visit(a.*field, b.*field); });
    return all;
  } else if constexpr (kKind == Kind::kTuple) {
    return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
      return (visit(std::get<kIndex>(a), std::get<kIndex>(b)) && ...);
    }(std::make_index_sequence<std::tuple_size_v<T>>());
  } else if constexpr (kKind == Kind::kVariant) {
    return visit(a.index(), b.index()) && [&]<std::size_t... kIndex>(
                                              std::index_sequence<kIndex...>) {
      return ((a.index() != kIndex || visit(std::get<kIndex>(a), std::get<kIndex>(b))) && ...);
    }(std::make_index_sequence<std::variant_size_v<T>>());
  } else {
    return std::equal(std::begin(a), std::end(a), std::begin(b), std::end(b), visit);
  }
}

// Any key, as something that Abseil can hash.
template <typename T>
struct AsHashable {
  template <typename H>
  friend H AbslHashValue(H state, const AsHashable& it) {
    if constexpr (HashesItself<T>) {
      return H::combine(std::move(state), it.key);
    } else {
      visit_parts(it.key, it.key, [&]<typename Part>(const Part& part, const Part& /*again*/) {
        state = H::combine(std::move(state), AsHashable<Part>{part});
        return true;
      });
      return state;
    }
  }

  const T& key;
};

struct KeyHash {
  template <typename T>
  std::size_t operator()(const T& key) const {
    return absl::Hash<AsHashable<T>>()({key});
  }
};

struct SameKey {
  template <typename T>
  bool operator()(const T& a, const T& b) const {
    if constexpr (HashesItself<T>) {
      return std::equal_to<T>()(a, b);
    } else {
      return visit_parts(a, b, *this);
    }
  }
};

template <typename Key, typename Value>
using HashMap = std::conditional_t<HashesItself<Key>, absl::flat_hash_map<Key, Value>,
                                   absl::flat_hash_map<Key, Value, KeyHash, SameKey>>;

}  // namespace weft::internal
