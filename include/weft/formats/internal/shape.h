// A shape: how to take a value of some type apart and put one together, with no templates.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "weft/chips/pipe.h"
#include "weft/flow/internal/kinds.h"

namespace weft::internal {

struct Shape {
  // A type may be among its own parts, so they are found when they are needed.
  using Get = const Shape& (*)();

  struct Part {
    std::string_view name;  // Of a field.
    Get shape;
    void* (*in)(void* whole, std::size_t index);
  };

  // An enum, a duration or a time of another clock than the system's has that of its number; and an
  // array is a tuple.
  Kind kind;
  // Of a number, or the count of a time.
  Kind number = Kind::kSigned;
  std::size_t size = 0;
  // A time's unit, in seconds.
  std::int64_t num = 1;
  std::int64_t den = 1;
  // A container or an optional has one. A map's is a pair.
  std::vector<Part> parts = {};

  // For those. `add` gives false if the container had that key.
  void (*clear)(void* all) = nullptr;
  bool (*add)(void* all, absl::FunctionRef<void(void*)> fill) = nullptr;
  void (*each)(const void* all, absl::FunctionRef<void(void*)> look) = nullptr;
};

template <typename T>
const Shape& record_shape();

template <typename T>
void add_container(Shape& shape) {
  using Element = PartOf<T>;
  shape.parts = {{{}, record_shape<Element>, nullptr}};
  shape.clear = [](void* all) { *static_cast<T*>(all) = T(); };
  shape.add = [](void* it, absl::FunctionRef<void(void*)> fill) {
    T& all = *static_cast<T*>(it);
    if constexpr (kKindOf<T> == Kind::kOptional) {
      return fill(std::addressof(all.emplace())), true;
    } else {
      Element element{};
      fill(std::addressof(element));
      const std::size_t before = all.size();
      all.insert(all.end(), std::move(element));
      return all.size() > before;
    }
  };
  shape.each = [](const void* it, absl::FunctionRef<void(void*)> look) {
    const T& all = *static_cast<const T*>(it);
    const auto show = [look](const Element& one) {
      look(const_cast<Element*>(std::addressof(one)));
    };
    if constexpr (kKindOf<T> == Kind::kOptional) {
      if (all) show(*all);
    } else {
      for (const auto& element : all) show(element);  // A map's entry is copied.
    }
  };
}

template <typename T, typename... Member, std::size_t... kIndex>
void add_members(Shape& shape, TypeList<Member...> /*types*/,
                 std::index_sequence<kIndex...> /*all*/) {
  if constexpr (kKindOf<T> == Kind::kRecord) {
    static constexpr auto kFields = T::fields();
    shape.parts = {{kFields.names[kIndex], record_shape<Member>,
                    [](void* whole, std::size_t /*index*/) -> void* {
                      return std::addressof(
                          static_cast<T*>(whole)->*std::get<kIndex>(kFields.pointers));
                    }}...};
  } else {
    shape.parts = {{{}, record_shape<Member>, [](void* whole, std::size_t /*index*/) -> void* {
                      return std::addressof(std::get<kIndex>(*static_cast<T*>(whole)));
                    }}...};
  }
}

template <typename T>
Shape make_shape() {
  constexpr Kind kKind = kKindOf<T>;
  Shape shape{kKind};
  if constexpr (kKind <= Kind::kFloat) {
    static_assert(sizeof(T) <= 8, "JSON and CSV take numbers of up to 64 bits.");
    shape.number = kKind;
    shape.size = sizeof(T);
  } else if constexpr (kKind == Kind::kEnum || kKind == Kind::kDuration) {
    shape = make_shape<PartOf<T>>();
  } else if constexpr (kKind == Kind::kTimePoint) {
    shape = make_shape<typename T::rep>();
    if (std::is_same_v<typename T::clock, std::chrono::system_clock>) shape.kind = kKind;
    shape.num = T::period::num;
    shape.den = T::period::den;
  } else if constexpr (Collection<T> || kKind == Kind::kOptional) {
    add_container<T>(shape);
  } else if constexpr (kKind == Kind::kArray) {
    shape.kind = Kind::kTuple;
    shape.parts.assign(sizeof(T) / sizeof(PartOf<T>),
                       {{}, record_shape<PartOf<T>>, [](void* whole, std::size_t index) -> void* {
                          return std::addressof((*static_cast<T*>(whole))[index]);
                        }});
  } else if constexpr (kKind == Kind::kTuple || kKind == Kind::kRecord) {
    [&]<typename... Member>(TypeList<Member...> types) {
      add_members<T>(shape, types, std::index_sequence_for<Member...>());
    }(PartsOf<T>());
  } else {
    static_assert(kKind != Kind::kVariant && kKind != Kind::kSerialized,
                  "For JSON or CSV, a type of your own needs a member `static constexpr auto "
                  "fields()`, and no part of it may be a variant.");
  }
  return shape;
}

// It is never destroyed, since a pool may outlive main.
template <typename T>
const Shape& record_shape() {
  static const Shape* const shape = new Shape(make_shape<T>());
  return *shape;
}

}  // namespace weft::internal
