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

// Takes the frame out of `task`. Throws UsageError if it has none.
template <typename T>
Returning<T>& release(Task<T>& task);

template <typename T>
const Frame* frame_of(const Task<T>& task) noexcept {
  return task.frame_;
}

// An endpoint that `task` takes by reference, or null.
template <typename T>
const void* borrowed_by(const Task<T>& task) noexcept {
  return task ? borrowed_endpoint(*frame_of(task)) : nullptr;
}

}  // namespace internal

// Nothing runs until the task is awaited, spawned or run, each of which leaves it empty.
//
// `co_await task` is a call on the same fibre: it gives the task's value or rethrows its exception.
// Frames are on the heap, so no depth of calls or of teardown uses machine stack.
template <typename T>
class [[nodiscard("a Task does nothing until it is awaited, spawned or run")]] Task {
  static_assert(!std::is_reference_v<T>, "A Task cannot return a reference: return a pointer.");

 public:
  using value_type = T;
  using promise_type = internal::Promise<T>;

  Task() = default;
  Task(Task&& other) noexcept : frame_(std::exchange(other.frame_, nullptr)) {}
  Task& operator=(Task other) noexcept {
    std::swap(frame_, other.frame_);
    return *this;
  }
  ~Task() {
    if (frame_ != nullptr) internal::destroy_unstarted(*frame_);
  }

  // Whether there is a coroutine here to start.
  explicit operator bool() const noexcept { return frame_ != nullptr; }

 private:
  friend promise_type;
  template <typename, typename, typename...>
  friend class internal::BorrowingPromise;
  friend internal::Returning<T>& internal::release<T>(Task& task);
  friend const internal::Frame* internal::frame_of<T>(const Task& task) noexcept;

  explicit Task(internal::Returning<T>& frame) noexcept : frame_(&frame) {}

  internal::Returning<T>* frame_ = nullptr;
};

namespace internal {

template <typename T>
Returning<T>& release(Task<T>& task) {
  if (task.frame_ == nullptr) {
    throw_usage_error("weft: the Task is empty: it was moved from, or has been started already");
  }
  return *std::exchange(task.frame_, nullptr);
}

// From the call to the return the callee belongs to the fibre's chain and not to this object, so
// that teardown is a loop over the chain.
template <typename T>
class CallAwaiter : public Awaitable {
 public:
  explicit CallAwaiter(Task<T>& task) : callee_(&release(task)) {}

  void await_suspend(std::coroutine_handle<> /*caller*/) noexcept { request_call(*callee_); }

  T await_resume() {
    callee_ = static_cast<Returning<T>*>(&returned_frame());
    if (callee_->failed) rethrow_from(*callee_);
    struct Destroy {
      ~Destroy() noexcept(false) { frame.destroy(); }  // A parameter's destructor may throw.
      std::coroutine_handle<> frame;
    } const destroy{callee_->handle};
    return callee_->take_result();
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
