// Whether a type can go into a checkpoint, and a description of it by which a changed job is told.
#pragma once

#include <chrono>
#include <optional>
#include <ranges>
#include <string>
#include <tuple>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <variant>

#include "weft/flow/internal/archive.h"
#include "weft/flow/internal/graph.h"

namespace weft::internal {

template <typename... T>
struct TypeList {};

// A map's elements have a const key.
template <typename T>
struct Mutable {
  using Type = std::remove_const_t<T>;
};
template <typename A, typename B>
struct Mutable<std::pair<const A, B>> {
  using Type = std::pair<A, B>;
};

// The types that a standard or library type is made of, and the brackets that stand for it. cereal
// would take any container for one that it can save, and fail to compile only when it tried.
template <typename T>
struct PartsOf {};
template <char kOpen, char kClose, typename... T>
struct MadeOf {
  static constexpr char kBrackets[] = {kOpen, kClose};
  using Types = TypeList<typename Mutable<T>::Type...>;
};
template <typename... T>
struct PartsOf<std::tuple<T...>> : MadeOf<'(', ')', T...> {};
template <typename A, typename B>
struct PartsOf<std::pair<A, B>> : MadeOf<'(', ')', A, B> {};
template <typename... T>
struct PartsOf<std::variant<T...>> : MadeOf<'<', '>', T...> {};
template <typename T>
struct PartsOf<std::optional<T>> : MadeOf<'?', '?', T> {};
template <std::ranges::range T>
  requires(!std::is_same_v<std::ranges::range_value_t<T>, T> &&
           !cereal::traits::has_member_serialize<T, Saver>::value &&
           !cereal::traits::has_member_save<T, Saver>::value)
struct PartsOf<T> : MadeOf<'[', ']', std::ranges::range_value_t<T>> {};

template <typename T>
concept Composite = requires { typename PartsOf<T>::Types; };

template <typename T>
constexpr bool is_savable();

template <typename... T>
constexpr bool are_savable(TypeList<T...> /*types*/) {
  return (is_savable<T>() && ...);  // NOLINT(misc-redundant-expression)
}

// NOLINTBEGIN(bugprone-branch-clone)
template <typename T>
constexpr bool is_savable() {
  // Two branches, since cereal must not be asked about the types that the first refuses.
  if constexpr (std::is_pointer_v<T> || std::is_same_v<T, long double> ||
                !std::is_default_constructible_v<T> || !std::is_move_assignable_v<T>) {
    return false;
  } else if constexpr (!cereal::traits::is_output_serializable<T, Saver>::value ||
                       !cereal::traits::is_input_serializable<T, Loader>::value) {
    return false;
  } else if constexpr (Composite<T>) {
    return are_savable(typename PartsOf<T>::Types());
  } else {
    return true;
  }
}
// NOLINTEND(bugprone-branch-clone)

template <typename T>
void add_shape(Shape& shape);

template <typename... T>
void add_shapes(Shape& shape, TypeList<T...> /*types*/ = {}) {
  (add_shape<T>(shape), ...);
}

// It is the same with any compiler and standard library, as a type's name is not.
template <typename T>
void add_shape(Shape& shape) {
  if constexpr (std::is_same_v<T, std::string>) {
    shape.text += 's';
  } else if constexpr (std::is_same_v<T, char>) {
    shape.text += 'c';  // Its sign depends on the processor.
  } else if constexpr (Composite<T>) {
    shape.text += PartsOf<T>::kBrackets[0];
    add_shapes(shape, typename PartsOf<T>::Types());
    shape.text += PartsOf<T>::kBrackets[1];
  } else if constexpr (std::is_arithmetic_v<T>) {
    shape.text += std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
    shape.text += std::to_string(8 * sizeof(T));
  } else if constexpr (is_savable<T>()) {
    shape.text += '#' + std::to_string(to_bytes(T{}).size());
  }
  if (!is_savable<T>() && shape.unsavable == nullptr) shape.unsavable = &typeid(T);
}

// Saves and loads the values that wait in front of an operator.
template <typename T>
inline constexpr HeldValues kHeldValues = {
    is_savable<T>(), add_shape<T>,
    [](Saver& saver, const Batch& batch, std::size_t from) {
      if constexpr (is_savable<T>()) {
        const auto& cells = static_cast<const BatchOf<T>&>(batch).cells;
        saver(std::uint64_t{cells.size() - from});
        for (; from < cells.size(); ++from) saver(cells[from].value);
      }
    },
    [](Loader& loader) -> BatchPtr {
      auto batch = std::make_unique<BatchOf<T>>();
      if constexpr (is_savable<T>()) {
        std::size_t bytes = 0;
        for (auto left = loader.next<std::uint64_t>(); left > 0; --left) {
          batch->add(loader.next<T>());
          bytes += bytes_in_flight(batch->cells.back().value);
        }
        if (bytes > 0) batch->row_bytes = bytes / batch->size();
      }
      return batch;
    }};

// The same for a sink, whose values need not be savable. A `serialize` that is const is some other
// library's, and cereal must not try it.
template <typename T>
constexpr const HeldValues* held_for_sink() {
  if constexpr (requires(const T& value, Saver& saver) { value.serialize(saver); }) {
    return &kHeldValues<void*>;
  } else {
    return &kHeldValues<T>;
  }
}

}  // namespace weft::internal
