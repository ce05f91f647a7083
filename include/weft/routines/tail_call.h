// A call that takes the place of the running task, so that a chain of them runs in constant space.
//
//   weft::Task<int> count_down(int n) {
//     if (n == 0) co_return 0;
//     co_return co_await weft::tail_call(count_down(n - 1));
//   }
#pragma once

#include <coroutine>
#include <cstdlib>
#include <type_traits>
#include <utility>

#include "weft/core/task.h"

namespace weft {
namespace internal {

template <typename T>
class [[nodiscard("co_await it")]] TailCallAwaiter : public Awaitable {
 public:
  explicit TailCallAwaiter(Task<T> task) : task_(std::move(task)) {}

  template <typename Promise>
  void await_suspend(std::coroutine_handle<Promise> caller) {
    static_assert(std::is_base_of_v<Returning<T>, Promise>,
                  "A tail call must return the same type as the task that makes it.");
    if (caller.promise().contains(borrowed_by(task_))) {
      throw_usage_error(
          "weft: a tail call takes an endpoint by reference from the frame that it destroys. Pass "
          "it by value");
    }
    request_tail_call(release(task_));
  }
  [[noreturn]] static T await_resume() { std::abort(); }

 private:
  Task<T> task_;
};

}  // namespace internal

// `co_await` destroys the running task's frame and runs `task` instead, whose value or exception
// goes to the caller. So `task` must refer to nothing in that frame, and no `try` there applies to
// it.
template <typename T>
internal::TailCallAwaiter<T> tail_call(Task<T> task) {
  return internal::TailCallAwaiter<T>(std::move(task));
}

}  // namespace weft
