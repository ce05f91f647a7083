// Running blocking or data-parallel code without holding up a worker.
//
//   std::string row = co_await weft::offload([&] { return database.fetch(key); }, "fetch");
#pragma once

#include <functional>
#include <optional>
#include <source_location>
#include <string>
#include <type_traits>
#include <utility>

#include "weft/core/task.h"

namespace weft {
namespace internal {

// If it `moves_bytes`, its fibre goes on after the call even when the whole pool is being ended.
Task<> offload_call(std::function<void()> call, std::string name, std::source_location site,
                    bool moves_bytes = false);

// Calls `call` through `execute`, with an ordering that ThreadSanitizer can see.
void hand_over(const std::function<void()>& call,
               const std::function<void(const std::function<void()>&)>& execute);
void execute_in_shared_arena(const std::function<void()>& call);

template <typename F, typename Execute>
Task<std::decay_t<std::invoke_result_t<F&>>> offload_through(Execute execute, F function,
                                                             std::string name,
                                                             std::source_location site) {
  using Result = std::decay_t<std::invoke_result_t<F&>>;
  static_assert(!kIsTask<Result>, "weft::offload takes plain code: co_await a Task directly.");
  std::optional<std::conditional_t<std::is_void_v<Result>, bool, Result>> result;
  const std::function<void()> call = [&] {
    if constexpr (std::is_void_v<Result>) {
      function();
    } else {
      result.emplace(function());
    }
  };
  co_await offload_call([&] { hand_over(call, execute); }, std::move(name), site);
  if constexpr (!std::is_void_v<Result>) co_return *std::move(result);
}

}  // namespace internal

// `co_await` calls `function` on another thread, and gives its result or exception. `name` is for
// `dump` and `Pool::wait_for`.
//
// The function may use the waiting frame: a fibre that is cancelled still waits for a call that has
// begun, and then gets its result, unless the whole pool or run is being ended. A call that has not
// begun is not made. It runs with the signal mask of
// the fibre's thread.
template <typename F>
auto offload(F function, std::string name = "",
             std::source_location site = std::source_location::current()) {
  return internal::offload_through([](const std::function<void()>& call) { call(); },
                                   std::move(function), std::move(name), site);
}

// As `offload`, inside a oneTBB arena that the process shares, so that `function` can use
// `tbb::parallel_for` and the like.
template <typename F>
auto offload_to_arena(F function, std::string name = "",
                      std::source_location site = std::source_location::current()) {
  return internal::offload_through(internal::execute_in_shared_arena, std::move(function),
                                   std::move(name), site);
}

// The same, in a `tbb::task_arena` of yours.
template <typename Arena, typename F>
  requires std::is_invocable_v<F&>
auto offload_to_arena(Arena& arena WEFT_LIFETIME_BOUND, F function, std::string name = "",
                      std::source_location site = std::source_location::current()) {
  return internal::offload_through(
      [&arena](const std::function<void()>& call) { arena.execute(call); }, std::move(function),
      std::move(name), site);
}

// The most offloaded calls that run at once in the process: 64 unless set. The rest wait their
// turn. Threads start as they are needed, and end after 10 idle seconds. Throws
// `std::invalid_argument` below 1.
void set_offload_limit(int threads);

}  // namespace weft
