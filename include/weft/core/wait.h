// Running a task for its value. OK from these means that the task reached its `co_return`.
//
//   absl::StatusOr<int> total = weft::sync_wait(add_up(file));         // From plain code.
//   absl::StatusOr<Reply> reply = co_await weft::attempt(ask(server), {.timeout = 2s});
#pragma once

#include <new>
#include <optional>
#include <source_location>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "weft/core/internal/in_place.h"
#include "weft/core/run.h"
#include "weft/core/scope.h"

namespace weft {
namespace internal {

// What a task, a closed pipeline, or a callable that makes either, returns.
template <typename W>
struct ValueOfWork {
  using Type = void;
};
template <typename T>
struct ValueOfWork<Task<T>> {
  using Type = T;
};
template <typename F>
  requires(!std::is_convertible_v<F, Task<>> && MakesTask<F>)
struct ValueOfWork<F> : ValueOfWork<std::invoke_result_t<F&>> {};

// What is kept of an argument. A pipeline or circuit becomes its task at once, as it does for
// `run`.
template <typename W>
struct WorkOf {
  using Type = std::conditional_t<!kIsTask<std::decay_t<W>> && std::is_convertible_v<W, Task<>>,
                                  Task<>, std::decay_t<W>>;
};
template <typename W>
  requires requires { typename W::AsTask; }
struct WorkOf<W> {
  using Type = typename W::AsTask;
};
template <typename W>
using Work = typename WorkOf<W>::Type;

// Where the value waits until everything that the task spawned has ended.
template <typename W>
class Result {
  using T = typename ValueOfWork<W>::Type;
  static constexpr bool kIsStatus = std::is_void_v<T> || std::is_same_v<T, absl::Status>;
  using Kept = std::conditional_t<kIsStatus, absl::Status, T>;
  static_assert(TaskLike<W> || MakesTask<W>,
                "Give this a weft::Task, a closed pipeline, or a callable that makes either.");

 public:
  using Type = std::conditional_t<kIsStatus, absl::Status, absl::StatusOr<Kept>>;

  Task<> fill(W work) {
    if constexpr (!TaskLike<W> && std::is_void_v<T>) {
      co_await work();
    } else if constexpr (!TaskLike<W>) {
      value_.emplace(co_await work());
    } else if constexpr (std::is_void_v<T>) {
      co_await std::move(work);
    } else {
      value_.emplace(co_await work);
    }
  }

  Type take(absl::Status status) {
    if (std::is_void_v<T> || !status.ok()) return status;
    if constexpr (kIsStatus) {
      return *std::move(value_);
    } else {
      return Type(internal::kInPlace, *std::move(value_));
    }
  }

 private:
  std::optional<Kept> value_;
};

template <typename W>
Task<typename Result<W>::Type> attempt_work(W work, ScopeOptions options,
                                            std::source_location site) {
  Result<W> result;
  const bool starts = insists(work);
  ScopeAwaiter scope({insisting(starts, result.fill(std::move(work))), site}, std::move(options),
                     ScopeKind::kResult);
  co_return result.take(co_await scope);
}

}  // namespace internal

// Runs `work` (a task, a closed pipeline, or a callable that makes either) and all that it spawns,
// on the calling thread and no other, until every one has ended. It waits for other threads that
// hold their channels' far ends, too. It is always strict: see `RunOptions`.
//
// Gives `absl::StatusOr<T>` for a `Task<T>`, and `absl::Status` for a `Task<>` or a `Task<Status>`.
// That is Aborted, saying where, if the task starves or there is a lock-up.
template <typename W>
typename internal::Result<internal::Work<W>>::Type sync_wait(
    W&& work, const RunOptions& options = {},
    std::source_location site = std::source_location::current()) {
  internal::Result<internal::Work<W>> result;
  try {
    return result.take(
        internal::run_to_return({result.fill(std::forward<W>(work)), site}, options));
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("");
  }
}

// `co_await` is `scope(work, options)`, but gives the task's value as `sync_wait` does. That is
// Aborted if the task starves or is reclaimed.
//
// If the task returns, this gives its value, however late. So for one operation, a timeout means
// that it took nothing. The exception is a task that has spawned a fibre which is then cancelled or
// fails: that work was not done, so the status says so. Use `keep_result` to have the value too.
template <typename W>
auto attempt(W&& work, ScopeOptions options = {},
             std::source_location site = std::source_location::current()) {
  return internal::attempt_work<internal::Work<W>>(std::forward<W>(work), std::move(options), site);
}

}  // namespace weft
