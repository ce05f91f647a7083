// Stages from code that is recursive or driven by callbacks, and so cannot be a coroutine.
//
//   weft::chips::from_callbacks<Node*>([&](auto& emit) { tree.visit(emit); })
//
// The function runs on a stack of its own, as part of the stage's fibre. Two things follow:
//
// - If the fibre is cancelled or blocked, the waiting call throws, to unwind that stack. C++
//   destructors run, but C frames are just dropped, with whatever they had opened or allocated.
//   Under C code, use `emit.offer`, and return.
// - On a pool, the function may be on another thread after each wait. Keep no `thread_local`
//   address or `errno`, and hold no mutex, across one.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <utility>

#include "weft/chips/chip.h"

namespace weft {

class Coroutine;

namespace internal {

// A function on its own stack, which runs until it pauses or returns.
class SideStack {
 public:
  SideStack(std::size_t size, std::function<void()> function);
  // Lets the function go on, with `pause` giving false, until it has returned or been unwound.
  ~SideStack();

  // Returns false once the function has returned, and rethrows its exception.
  bool advance();

  // For the function.
  bool pause();
  [[noreturn]] static void unwind();

 private:
  std::function<void()> function_;
  std::unique_ptr<Coroutine> stack_;
  const void* scheduler_ = nullptr;  // The one that last advanced it.
  bool inside_ = false;
  bool abandoned_ = false;
};

inline constexpr std::size_t kDefaultStack = std::size_t{1} << 20;

struct CallbackAccess {
  template <typename Handle, typename T>
  static Handle make(SideStack& stack, std::optional<T>& slot) {
    return Handle(stack, slot);
  }
};

}  // namespace internal

// For the stage's own function, on its own stack.
template <typename T>
class Emit {
 public:
  // Returns when the value has been read.
  void operator()(T value) const {
    if (!offer(std::move(value))) internal::SideStack::unwind();
  }

  // The same, but gives false instead of throwing. The function should then return.
  [[nodiscard]] bool offer(T value) const {
    slot_->emplace(std::move(value));
    return stack_->pause();
  }

 private:
  friend internal::CallbackAccess;

  Emit(internal::SideStack& stack, std::optional<T>& slot) : stack_(&stack), slot_(&slot) {}

  internal::SideStack* stack_;
  std::optional<T>* slot_;
};

// What `chips::to_callbacks` gives its function, to take values with.
template <typename T>
class Receive {
 public:
  // The next value, or nothing at the end of the stream. A cancelled stage is unwound instead.
  std::optional<T> operator()() const {
    if (!stack_->pause()) internal::SideStack::unwind();
    return std::exchange(*slot_, std::nullopt);
  }

 private:
  friend internal::CallbackAccess;

  Receive(internal::SideStack& stack, std::optional<T>& slot) : stack_(&stack), slot_(&slot) {}

  internal::SideStack* stack_;
  std::optional<T>* slot_;
};

namespace internal::bodies {

template <typename T, typename F>
Task<> from_callbacks(F function, std::size_t stack_size, Out<T> out) {
  std::optional<T> slot;
  SideStack stack(stack_size, [&] {
    auto emit = CallbackAccess::make<Emit<T>>(stack, slot);
    function(emit);
  });
  while (stack.advance()) co_await out.write(std::move(*slot));
}

template <typename T, typename F>
Task<> to_callbacks(F function, std::size_t stack_size, In<T> in) {
  std::optional<T> slot;
  SideStack stack(stack_size, [&] {
    auto receive = CallbackAccess::make<Receive<T>>(stack, slot);
    function(receive);
  });
  while (stack.advance()) {
    if (std::optional<T> value = co_await in.next()) {
      slot.emplace(*std::move(value));
    } else {
      check_end(in);
    }
  }
}

}  // namespace internal::bodies

namespace chips {

// Calls `function(emit)`, with an `Emit<T>`, and ends when that returns.
template <typename T, typename F>
Source<T> from_callbacks(F function, std::size_t stack_size = internal::kDefaultStack) {
  return internal::make_chip<Out<T>>({"from_callbacks", "W*"},
                                     internal::bodies::from_callbacks<T, F>, std::move(function),
                                     stack_size);
}

// Calls `function(receive)`, with a `Receive<T>`, and ends when that returns.
template <typename T, typename F>
Sink<T> to_callbacks(F function, std::size_t stack_size = internal::kDefaultStack) {
  return internal::make_chip<In<T>>(
      internal::Label("to_callbacks", "R*").as(internal::Role::kUsersOwn),
      internal::bodies::to_callbacks<T, F>, std::move(function), stack_size);
}

}  // namespace chips
}  // namespace weft
