// What a task's parameters may point to. A task notes where they are, and `spawn` looks there to
// learn whose memory the new fibre could use.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <type_traits>

#include "weft/core/internal/frame.h"

namespace weft {

template <typename T = void>
class Task;

namespace internal {

template <typename T>
inline constexpr bool kIsTask = false;
template <typename T>
inline constexpr bool kIsTask<Task<T>> = true;

// True of the types that a spawned task must not take by reference.
template <typename T>
inline constexpr bool kHoldsEndpoint = false;

template <typename Parameter>
inline constexpr bool kBorrowsEndpoint =
    (std::is_reference_v<Parameter> || std::is_pointer_v<Parameter>) &&
    kHoldsEndpoint<std::remove_cv_t<std::remove_pointer_t<std::remove_reference_t<Parameter>>>>;

// Whether it is the type of a lambda. The language has no trait for that.
template <typename T>
constexpr bool is_closure() {
  const std::string_view name = __PRETTY_FUNCTION__;
#if defined(__clang__)
  return name.find("[T = (lambda at ") != std::string_view::npos && name.ends_with(")]");
#else
  return name.find("::<lambda(") != std::string_view::npos && name.ends_with(")>]");
#endif
}

// How a parameter is noted. Any other value is the size of an object that may hold pointers, whose
// address is noted.
enum ParameterShape : std::uint16_t {
  kNotNoted = 0,  // It also ends a list of shapes.
  kPointee,       // The address that it refers or points to.
  kInnerTask,     // The task's frame.
  kCaptures,      // A lambda's closure, if the compiler says where that is; otherwise null.
};

template <typename P>
constexpr std::uint16_t shape_of() {
  constexpr std::size_t kLargestScanned = 1024;
  if constexpr (std::is_reference_v<P>) {
    return std::is_function_v<std::remove_reference_t<P>> ? kNotNoted : kPointee;
  } else if constexpr (std::is_pointer_v<P>) {
    return std::is_function_v<std::remove_pointer_t<P>> ? kNotNoted : kPointee;
  } else if constexpr (kIsTask<P>) {
    return kInnerTask;
  } else if constexpr (std::is_class_v<P> && alignof(P) >= alignof(void*) &&
                       sizeof(P) <= kLargestScanned) {
    // A container keeps its elements elsewhere.
    return kHoldsEndpoint<P> || requires { typename P::allocator_type; } ? 0 : sizeof(P);
  } else {
    return kNotNoted;
  }
}

// `Frame::arguments` has these two, and then an address for each shape.
inline constexpr std::size_t kShapesSlot = 0;
inline constexpr std::size_t kEndpointSlot = 1;  // The first endpoint that is taken by reference.
inline constexpr std::size_t kFirstAddressSlot = 2;

// For a frame that has not started.
inline const void* borrowed_endpoint(const Frame& frame) noexcept {
  return frame.arguments == nullptr ? nullptr : frame.arguments[kEndpointSlot];
}

}  // namespace internal
}  // namespace weft
