// How much memory values and state take.
#pragma once

#include <cstddef>
#include <cstdint>
#include <ranges>
#include <string>
#include <tuple>
#include <type_traits>
#include <typeinfo>
#include <variant>

#include "weft/flow/internal/kinds.h"

namespace weft::internal {

template <typename T>
concept TupleLike = requires { std::tuple_size<T>::value; };

struct StateSize {
  std::size_t bytes = 0;
  std::size_t work = 0;                    // How many things had to be looked at to find that.
  const std::type_info* unseen = nullptr;  // A type in it that may have more, which is not counted.
};

template <typename T>
void measure_heap(const T& value, StateSize& size);

// An archive that is shown a type's members by its `serialize`, and measures them.
class Sizer {
 public:
  using is_loading = std::false_type;  // NOLINT(readability-identifier-naming): cereal's names.
  using is_saving = std::true_type;    // NOLINT(readability-identifier-naming)

  explicit Sizer(StateSize& size) : size_(size) {}

  template <typename... T>
  Sizer& operator()(const T&... members) {
    (measure(members), ...);
    return *this;
  }
  template <typename T>
  Sizer& operator&(const T& member) {
    return (*this)(member);
  }
  template <typename T>
  Sizer& operator<<(const T& member) {
    return (*this)(member);
  }

 private:
  // cereal's wrappers for a named member and for a base cannot be assigned.
  template <typename T>
  void measure(const T& member) {
    if constexpr (!std::is_copy_assignable_v<T> && requires { member.name, member.value; }) {
      measure_heap(member.value, size_);
    } else if constexpr (requires { *member.base_ptr; }) {
      measure_heap(*member.base_ptr, size_);
    } else {
      measure_heap(member, size_);
    }
  }

  StateSize& size_;
};

// One that is const cannot load, and so is for some other library.
template <typename T>
concept ShowsMembers = requires(T& value, Sizer& sizer) { value.serialize(sizer); } &&
                       !requires(const T& value, Sizer& sizer) { value.serialize(sizer); };

template <typename T>
concept TellsHeap = requires(const T& value, std::size_t bytes) { bytes += value.heap_bytes(); };

// Weft's own containers have a member for it.
template <typename T>
inline constexpr bool kMeasuresItself = false;

template <typename T>
inline constexpr bool kMayHaveHeap = TellsHeap<T> || !std::is_trivially_destructible_v<T>;

// Adds what `value` keeps on the heap, as far as that can be told.
template <typename T>
void measure_heap(const T& value, StateSize& size) {
  if constexpr (TellsHeap<T>) {
    size.bytes += value.heap_bytes();
  } else if constexpr (!kMayHaveHeap<T>) {
    return;
  } else if constexpr (kMeasuresItself<T>) {
    value.measure(size);
  } else if constexpr (std::is_same_v<T, std::string>) {
    size.bytes += value.capacity() > std::string().capacity() ? value.capacity() : 0;
  } else if constexpr (HasFields<T>) {
    for_each_field<T>([&](std::string_view /*name*/, auto it) { measure_heap(value.*it, size); });
  } else if constexpr (Adaptor<T>) {
    measure_heap(inside_adaptor(value), size);
  } else if constexpr (std::is_array_v<T> || (TupleLike<T> && std::ranges::range<const T>)) {
    for (const auto& element : value) measure_heap(element, size);
  } else if constexpr (TupleLike<T> && requires { std::get<0>(value); }) {
    std::apply([&](const auto&... part) { (measure_heap(part, size), ...); }, value);
  } else if constexpr (requires { value.has_value(), *value; }) {
    if (value.has_value()) measure_heap(*value, size);
  } else if constexpr (requires { std::variant_size<T>::value; }) {
    std::visit([&](const auto& part) { measure_heap(part, size); }, value);
  } else if constexpr (std::ranges::sized_range<const T> && !std::ranges::view<T>) {
    using Element = std::ranges::range_value_t<const T>;
    if constexpr (requires { value.capacity(); }) {
      size.bytes +=
          value.capacity() * (sizeof(Element) + (std::ranges::contiguous_range<T> ? 0 : 1));
    } else {
      size.bytes += std::ranges::size(value) * (sizeof(Element) + 4 * sizeof(void*));
    }
    if constexpr (kMayHaveHeap<Element> && !std::is_same_v<Element, T>) {
      size.work += std::ranges::size(value);
      for (const auto& element : value) measure_heap(element, size);
    }
  } else if constexpr (ShowsMembers<T>) {
    Sizer sizer(size);
    const_cast<T&>(value).serialize(sizer);
  } else {
    size.unseen = &typeid(T);
  }
}

// What a value with no heap takes in a batch, with its time.
template <typename T>
inline constexpr std::size_t kRowBytes = sizeof(T) + sizeof(std::int64_t);

// The same for any value.
template <typename T>
std::size_t bytes_in_flight(const T& value) {
  constexpr std::size_t kAllowanceForUnseen = 256;
  StateSize size{.bytes = kRowBytes<T>};
  measure_heap(value, size);
  return size.bytes + (size.unseen != nullptr ? kAllowanceForUnseen : 0);
}

}  // namespace weft::internal
