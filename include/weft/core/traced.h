// `Traced<T>`: a shared pointer that the collector can see through.
//
//   struct Session { weft::Channel<Request> inbox = weft::channel<Request>(); };
//   weft::spawn(serve(weft::make_traced<Session>()));
//
// An endpoint in the object of a `std::shared_ptr` counts as held from outside, so a fibre that
// waits on it is kept for ever. In a `Traced` object, it belongs to whoever holds a pointer to
// that.
#pragma once

#include <cstddef>
#include <new>
#include <type_traits>
#include <utility>

#include "weft/core/internal/arguments.h"
#include "weft/core/internal/endpoint.h"
#include "weft/core/internal/operation.h"

namespace weft {
namespace internal {

// The object is the only value in the buffer of a hidden channel, and each pointer to it holds a
// reading end of that channel, its anchor.
void* make_traced_object(EndpointLink& anchor, const ValueOps* ops, bool movable,
                         void (*construct)(void* memory, void* context), void* context);

template <typename T>
inline constexpr ValueOps kTracedOps = {sizeof(T), alignof(T), nullptr, nullptr, destroy_value<T>};

}  // namespace internal

// The object is destroyed with the last pointer to it. Objects that only point to each other are
// destroyed by the collector, on any thread and in any order, so their destructors must not follow
// those pointers. Threads may share the object as they would through a `std::shared_ptr`.
// `make_traced` pauses a thread that makes such cycles faster than they are collected.
template <typename T>
class Traced {
 public:
  using element_type = T;  // As in `std::shared_ptr`.

  Traced() = default;
  Traced(std::nullptr_t /*null*/) noexcept {}
  Traced(const Traced& other) noexcept = default;
  Traced(Traced&& other) noexcept
      : anchor_(std::move(other.anchor_)), object_(std::exchange(other.object_, nullptr)) {}

  // To a base class, or to const.
  template <typename U>
    requires std::is_convertible_v<U*, T*>
  Traced(Traced<U> other) noexcept : anchor_(std::move(other.anchor_)), object_(other.object_) {}

  // The old object goes last, since its destructor may use this pointer.
  Traced& operator=(Traced other) noexcept {
    const Traced old = std::move(*this);
    anchor_ = std::move(other.anchor_);
    object_ = other.object_;
    return *this;
  }
  ~Traced() = default;

  // Lets go of the object.
  void reset() noexcept { *this = nullptr; }

  // Null if it holds none.
  T* get() const noexcept { return object_; }
  T* operator->() const noexcept { return object_; }
  std::add_lvalue_reference_t<T> operator*() const noexcept { return *object_; }
  explicit operator bool() const noexcept { return object_ != nullptr; }
  bool operator==(const Traced& other) const noexcept { return object_ == other.object_; }

 private:
  template <typename>
  friend class Traced;
  template <typename U, typename... Args>
  friend Traced<U> make_traced(Args&&... args);

  // `spawn` relies on this order.
  internal::Endpoint<internal::kRead> anchor_;
  T* object_ = nullptr;
};

// A new `T`, made from `args` with parentheses if it can be, and otherwise with braces.
template <typename T, typename... Args>
[[nodiscard]] Traced<T> make_traced(Args&&... args) {
  using Object = std::remove_const_t<T>;
  auto construct = [&](void* memory) {
    if constexpr (std::is_constructible_v<Object, Args...>) {
      ::new (memory) Object(std::forward<Args>(args)...);
    } else {
      ::new (memory) Object{std::forward<Args>(args)...};
    }
  };
  Traced<T> made;
  made.object_ = static_cast<T*>(internal::make_traced_object(
      made.anchor_, &internal::kTracedOps<Object>, std::is_move_constructible_v<Object>,
      [](void* memory, void* context) { (*static_cast<decltype(construct)*>(context))(memory); },
      &construct));
  return made;
}

}  // namespace weft
