// `Pool`: threads that share one set of active fibres.
//
//   weft::Pool pool({.threads = 4});
//   pool.spawn(source | weft::chips::parallel(4, work) | sink);
//   absl::Status status = pool.wait();
#pragma once

#include <functional>
#include <future>
#include <memory>
#include <new>
#include <source_location>
#include <stop_token>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "weft/core/clock.h"
#include "weft/core/entry.h"
#include "weft/core/internal/callback.h"
#include "weft/core/internal/future.h"
#include "weft/core/stats.h"
#include "weft/core/thread_count.h"

namespace weft {

// Any thread may call any member. The waiting ones return FailedPrecondition to the pool's own
// fibres, which they would wait for.
class Pool {
 public:
  // The most workers that a pool can have.
  static constexpr int kMaxThreads = 4096;

  // The counts take any integer, and convert to `int`.
  struct Options {
    // The number of workers. 0 means the CPUs that this process may use, by affinity and by cgroup
    // quota.
    ThreadCount threads = 0;

    // If set, an uncaught exception ends only its own fibre, and is reported here. Workers may call
    // it at the same time. If it throws, the pool fails as it would without it.
    std::function<void(const absl::Status&)> on_error = nullptr;

    // Threads are named "NAME-0", "NAME-1" and so on, with NAME cut to fit in 15 bytes.
    std::string name = "weft";

    // How many of the workers are the host's own threads, which call `serve`.
    ThreadCount host_threads = 0;

    // A lock-up (fibres that wait for each other, so that only the collector could end them)
    // cancels the innermost scope around it, or else all the pool's fibres, even with `on_error`.
    // That gives Aborted, naming each wait and who holds the other end.
    bool strict = false;

    // Without `strict`, this is told when a fibre is shown an end of stream that the collector
    // made, and when the collector reclaims the very task of a scope, or a fibre that holds the
    // other end of its own wait. Workers may call it at the
    // same time. If it throws, the pool fails. By default, each spawn site gets one line on
    // standard error.
    std::function<void(const absl::Status&)> on_lock_up = nullptr;

    // The collector ends none of this pool's fibres, even with `strict`. It tells `on_lock_up`,
    // once, of those that look stuck, and leaves them waiting. Use it where a fibre may be woken
    // through a pointer that the collector cannot see. `allow_cycle` still closes its channel.
    bool report_only = false;
  };

  // Throws `std::invalid_argument` for a count that is negative or too large, and
  // `std::system_error` if the threads cannot be started.
  Pool();
  explicit Pool(Options options);

  // Stops, waits until every fibre is destroyed, and joins. That includes waiting for offloaded
  // calls, which `shutdown` does not. Aborts if called by one of the pool's own fibres.
  // If a fibre or an offloaded call has called `exit`, it only halts the workers.
  ~Pool();

  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;

  // As `weft::spawn`, from any thread. The fibre belongs to no scope.
  void spawn(Entry task);

  template <typename F, typename A1, typename A2 = internal::NoArgument,
            typename A3 = internal::NoArgument, typename A4 = internal::NoArgument,
            typename A5 = internal::NoArgument, typename A6 = internal::NoArgument>
  void spawn(F&& callable, A1&& a1, A2&& a2 = {}, A3&& a3 = {}, A4&& a4 = {}, A5&& a5 = {},
             A6&& a6 = {}, std::source_location site = std::source_location::current()) {
    spawn(Entry::bind_given(site, std::forward<F>(callable), std::forward<A1>(a1),
                            std::forward<A2>(a2), std::forward<A3>(a3), std::forward<A4>(a4),
                            std::forward<A5>(a5), std::forward<A6>(a6)));
  }

  template <typename F, typename... Args>
    requires(sizeof...(Args) > internal::kMostLocatedArguments)
  void spawn(F&& callable, Args&&... args) {
    spawn(Entry::bind({}, std::forward<F>(callable), std::forward<Args>(args)...));
  }

  // Spawns `task`, and gives its value or exception through a future. The exception does not fail
  // the pool. If the fibre is cancelled or reclaimed, the future throws a Cancelled `StatusError`.
  template <typename T>
  std::future<T> submit(Task<T> task, std::source_location site = std::source_location::current()) {
    internal::Fulfilment<T> fulfilment;
    std::future<T> future = fulfilment.future();
    const void* borrowed = internal::borrowed_by(task);
    Entry entry(internal::fulfil(std::move(task), std::move(fulfilment)), site);
    entry.set_borrowed(borrowed);
    spawn(std::move(entry));
    return future;
  }

  // Spawns `task`, and calls `done` exactly once with what `attempt(task, options)` gives, after
  // the task and all that it spawned have gone. That is Cancelled if the pool stops first, so
  // a `done` that submits again must look at `stop_token`, or the pool will never be empty.
  //
  // `done` runs in a fibre, so it must not block, and its exception fails the pool. If the fibre
  // cannot be spawned, `done` is called at once with the reason.
  template <typename T, typename F>
    requires std::is_invocable_v<F, typename internal::Result<Task<T>>::Type>
  void submit(Task<T> task, F done, ScopeOptions options = {},
              std::source_location site = std::source_location::current()) {
    using Owed = internal::OwedCall<F, typename internal::Result<Task<T>>::Type>;
    Owed owed(std::move(done));
    if (absl::Status refusal = internal::refusal_to_spawn(internal::borrowed_by(task));
        !refusal.ok()) {
      return owed.pay(std::move(refusal));
    }
    try {
      spawn({internal::call_back(WEFT_IN_ORDER_OF_DESTRUCTION(std::move(task), std::move(owed)),
                                 std::move(options), site),
             site});
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): `done` is told.
    }
  }

  // Returns when every fibre has ended or been reclaimed. An uncaught exception cancels the other
  // fibres and comes back as the status, after which the pool can be used again. If nobody waits
  // within 100 ms of a failure, it is written to standard error too.
  absl::Status wait();

  // As `wait`, but after `timeout` gives DeadlineExceeded, which says who waits on what. The fibres
  // carry on.
  absl::Status wait_for(Duration timeout);

  // Cancels every fibre, now and in future, and returns at once. Each is destroyed at its next
  // suspension, and none sees an end of stream. `wait` then gives Cancelled.
  void stop();

  // Requested when `shutdown` or `stop` begins, or the pool fails. Give it to the sources. Once
  // `wait` has given a failure, there is a new token for the pool's next work.
  std::stop_token stop_token() const;

  // Requests `stop_token`, gives the fibres until `drain` has passed to end by themselves, and then
  // stops the pool. Gives what `wait` would if they ended in time, and otherwise DeadlineExceeded,
  // which names what was left. It does not wait for the cancelled fibres to be destroyed.
  absl::Status shutdown(Duration drain);

  // Makes the calling thread one of the `host_threads` workers until `until` is requested or the
  // pool is destroyed. FailedPrecondition if they are all taken, or on a thread that runs fibres.
  absl::Status serve(const std::stop_token& until = {});

  // How many workers it has, its name from the options, and what it has done so far.
  int threads() const;
  const std::string& name() const;
  PoolStats stats() const;

 private:
  class State;
  State* const state_;  // Owned, unless the process is exiting or has forked.
};

}  // namespace weft
