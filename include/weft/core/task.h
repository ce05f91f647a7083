// `Task<T>`: a lazy coroutine, and the body of a fibre.
//
//   weft::Task<int> twice(weft::In<int> in) { co_return 2 * co_await in.read(); }
//   weft::Task<> caller(weft::In<int> in) { int x = co_await twice(in); ... }
#pragma once

#include <type_traits>
#include <utility>

#include "weft/core/errors.h"
#include "weft/core/internal/promise.h"

namespace weft {
namespace internal {

// Takes the frame out of `task`. The first gives null if it has none, and the second throws.
template <typename T>
Returning<T>* release_any(Task<T>& task) noexcept {
  return std::exchange(task.frame_, nullptr);
}
template <typename T>
Returning<T>& release(Task<T>& task);
[[noreturn]] void throw_empty_task();

template <typename T>
const Frame* frame_of(const Task<T>& task) noexcept {
  return task.frame_;
}

// See `Frame::insists`. A task that only awaits another takes that from it.
template <typename W>
bool insists([[maybe_unused]] const W& work) noexcept {
  if constexpr (kIsTask<W>) {
    if (work) return frame_of(work)->insists;
  }
  return false;
}
template <typename T>
Task<T> insisting(bool on, Task<T> task) noexcept {
  const_cast<Frame*>(frame_of(task))->insists = on;
  return task;
}

// An endpoint that `task` takes by reference, or null.
template <typename T>
const void* borrowed_by(const Task<T>& task) noexcept {
  return task ? borrowed_endpoint(*frame_of(task)) : nullptr;
}

// In a namespace of its own, which is all that it adds to argument-dependent lookup.
namespace unstarted {

template <typename T>
class Owner {
 public:
  Owner() = default;
  Owner(Owner&& other) noexcept : frame_(std::exchange(other.frame_, nullptr)) {}
  Owner& operator=(Owner other) noexcept {
    std::swap(frame_, other.frame_);
    return *this;
  }
  ~Owner() {
    if (frame_ != nullptr) destroy_unstarted(*frame_);
  }

 private:
  friend Task<T>;
  template <typename, bool>
  friend class internal::Promise;
  template <typename, typename, typename...>
  friend class internal::BorrowingPromise;
  friend Returning<T>* internal::release_any<T>(Task<T>& task) noexcept;
  friend const Frame* internal::frame_of<T>(const Task<T>& task) noexcept;

  explicit Owner(Returning<T>& frame) noexcept : frame_(&frame) {}

  Returning<T>* frame_ = nullptr;
};

}  // namespace unstarted
}  // namespace internal

// Nothing runs until the task is awaited, spawned or run, each of which leaves it empty. It can be
// moved, and one that is made with no arguments is empty.
//
// `co_await task` is a call on the same fibre: it gives the task's value or rethrows its exception.
// Frames are on the heap, so no depth of calls or of teardown uses machine stack.
template <typename T>
class [[nodiscard("a Task does nothing until it is awaited, spawned or run")]] WEFT_WARN_UNUSED Task
    : public internal::unstarted::Owner<T> {
  static_assert(!std::is_reference_v<T>, "A Task cannot return a reference: return a pointer.");

 public:
  using value_type = T;
  using promise_type = internal::Promise<T, false>;
  using internal::unstarted::Owner<T>::Owner;

  // Whether there is a coroutine here to start.
  explicit operator bool() const noexcept { return this->frame_ != nullptr; }
};

// The same, for a task with no value. Nobody takes such a variable for a result, so one that is
// never used draws no warning: it may be there to hold the task's arguments.
template <>
class [[nodiscard("a Task does nothing until it is awaited, spawned or run")]] Task<void>
    : public internal::unstarted::Owner<void> {
 public:
  using value_type = void;
  using promise_type = internal::Promise<void, false>;
  using Owner::Owner;

  // As above.
  explicit operator bool() const noexcept { return frame_ != nullptr; }
};

namespace internal {

template <typename T>
Returning<T>& release(Task<T>& task) {
  if (!task) throw_empty_task();
  return *release_any(task);
}

// From the call to the return the callee belongs to the fibre's chain and not to this object, so
// that teardown is a loop over the chain.
template <typename T>
class CallAwaiter : public Awaitable {
 public:
  explicit CallAwaiter(Task<T>& task) : callee_(&release(task)) {}

  [[gnu::always_inline]] auto await_suspend(std::coroutine_handle<> /*caller*/) noexcept {
    return go_on_with(enter_call(*callee_));
  }

  T await_resume() {
    auto& returned = static_cast<Returning<T>&>(end_call());
    if (returned.failed) rethrow_from(returned);
    struct Destroy {
      // A parameter's destructor may throw.
      ~Destroy() noexcept(false) {
        if (!done) frame.destroy();
      }
      std::coroutine_handle<> frame;
      bool done = false;
    } destroy{returned.handle};
    if constexpr (std::is_void_v<T> || std::is_trivially_destructible_v<T>) {
      return returned.take_result();
    } else {
      // Clang never destroys a value that is being returned when a destructor throws.
      T value = returned.take_result();
      destroy.done = true;
      returned.handle.destroy();
      return value;
    }
  }

 private:
  Returning<T>* callee_;
};

struct YieldAwaiter : Awaitable {
  static void await_suspend(Suspended /*frame*/) noexcept { request_yield(); }
  static void await_resume() noexcept {}
};

}  // namespace internal

// `co_await yield()` lets other active fibres run.
[[nodiscard("co_await it")]] inline internal::YieldAwaiter yield() noexcept { return {}; }

}  // namespace weft
