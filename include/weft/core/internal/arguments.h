// What a task's parameters may point to. A task notes where they are, and `spawn` looks there to
// learn whose memory the new fibre could use.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <tuple>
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

template <typename T>
const Frame* frame_of(const Task<T>& task) noexcept;

// Whether its type shows that it has tasks in it: as an `each_task` member, or as the elements of a
// container or tuple.
template <typename T>
inline constexpr bool kHoldsTasks = kIsTask<T> || requires(const T& it) { it.each_task(nullptr); };
template <typename T, typename Allocator, template <typename, typename> typename Container>
  requires std::is_same_v<typename Container<T, Allocator>::allocator_type, Allocator>
inline constexpr bool kHoldsTasks<Container<T, Allocator>> = kHoldsTasks<T>;
template <typename... T>
inline constexpr bool kHoldsTasks<std::tuple<T...>> = (kIsTask<T> && ...) && sizeof...(T) > 0;

// Calls `visit` with the frame of each.
template <typename T, typename Visit>
void each_task_in(const T& holder, Visit visit) {
  if constexpr (kIsTask<T>) {
    if (holder) visit(*frame_of(holder));
  } else if constexpr (requires { holder.each_task(nullptr); }) {
    holder.each_task(visit);
  } else if constexpr (requires { holder.begin(); }) {
    for (const auto& part : holder) each_task_in(part, visit);
  } else {
    std::apply([&](const auto&... part) { (each_task_in(part, visit), ...); }, holder);
  }
}

struct TaskVisitor {
  virtual void visit(const Frame& frame) = 0;

 protected:
  ~TaskVisitor() = default;
};

// How a parameter's address is noted.
enum class Noting : std::uint8_t {
  kNone,       // It also ends a list of shapes.
  kPointee,    // What it refers or points to.
  kString,     // The same, for a `const std::string&`.
  kCaptures,   // A lambda's closure, if the compiler says where that is; otherwise null.
  kInnerTask,  // The task's frame.
  // For the rest, it is the parameter's own.
  kText,    // A `std::string_view`.
  kTasks,   // It `kHoldsTasks`.
  kObject,  // It may hold pointers.
  kOpaque,  // The same, and it cannot be copied, so one may be to a task.
};

struct ParameterShape {
  Noting noting = Noting::kNone;
  std::uint32_t size = 0;
  void (*visit_tasks)(const void* parameter, TaskVisitor& visitor) = nullptr;
};

template <typename P>
constexpr Noting noting_of() {
  if constexpr (std::is_same_v<P, const std::string&>) {
    return Noting::kString;
  } else if constexpr (std::is_reference_v<P> || std::is_pointer_v<P>) {
    using Target = std::remove_pointer_t<std::remove_reference_t<P>>;
    return std::is_function_v<Target> ? Noting::kNone : Noting::kPointee;
  } else if constexpr (kIsTask<P>) {
    return Noting::kInnerTask;
  } else if constexpr (std::is_same_v<P, std::string_view>) {
    return Noting::kText;
  } else if constexpr (kHoldsTasks<P>) {
    return Noting::kTasks;
  } else if constexpr (std::is_class_v<P> && alignof(P) >= alignof(void*)) {
    // A container keeps its elements elsewhere.
    const bool hidden = kHoldsEndpoint<P> || requires { typename P::allocator_type; };
    return hidden ? Noting::kNone : Noting::kObject;
  } else {
    return Noting::kNone;
  }
}

template <typename P>
constexpr ParameterShape shape_of() {
  if constexpr (noting_of<P>() == Noting::kTasks) {
    return {Noting::kTasks, 0, [](const void* parameter, TaskVisitor& visitor) {
              each_task_in(*static_cast<const P*>(parameter),
                           [&visitor](const Frame& frame) { visitor.visit(frame); });
            }};
  } else if constexpr (noting_of<P>() == Noting::kObject) {
    return {std::is_copy_constructible_v<P> ? Noting::kObject : Noting::kOpaque, sizeof(P)};
  } else {
    return {noting_of<P>()};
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
