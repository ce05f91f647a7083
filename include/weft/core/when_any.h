// `when_any`: run tasks side by side, and take the value of the first to return.
//
//   std::variant<Page, Page> page = co_await weft::when_any(ask(primary), ask(replica));
#pragma once

#include <atomic>
#include <cstddef>
#include <optional>
#include <ranges>
#include <source_location>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/core/scope.h"
#include "weft/core/select.h"
#include "weft/core/spawn.h"
#include "weft/core/when_all.h"

namespace weft {
namespace internal {

// As `spawn`, for a task that may borrow from the frame which waits on this scope.
void spawn_contender(Entry task);
// Cancels the running fibre's scope, which its parent is not to take for a failure.
void end_race() noexcept;
[[noreturn]] void throw_no_winner();
// The innermost place in the running fibre that is not in Weft's own code.
std::source_location users_site() noexcept;

template <typename Result>
class Race {
 public:
  // `make` turns the value of `task` into the result.
  template <typename T, typename Make>
  Task<> contend(Task<T> task, Make make) {
    const bool starts = insists(task);
    return insisting(starts, await_and_claim(std::move(task), std::move(make)));
  }

  Task<Result> run(std::vector<Task<>> contenders, std::source_location site) {
    if (site.line() == 0) site = users_site();
    // The last to be spawned is the first to run.
    const auto start = [&]() -> Task<> {
      for (std::size_t i = contenders.size(); i > 0; --i) {
        spawn_contender({std::move(contenders[i - 1]), site});
      }
      co_return;
    };
    const absl::Status ended = co_await ScopeAwaiter({start(), site}, {}, ScopeKind::kRace);
    ended.IgnoreError();
    if (!result_) throw_no_winner();
    co_return *std::move(result_);
  }

 private:
  template <typename T, typename Make>
  Task<> await_and_claim(Task<T> task, Make make) {
    if constexpr (std::is_void_v<T>) {
      co_await task;
      claim(make, std::monostate());
    } else {
      claim(make, co_await task);
    }
  }

  template <typename Make, typename T>
  void claim(Make& make, T value) {
    if (claimed_.exchange(true)) return;
    result_.emplace(make(std::move(value)));
    end_race();
  }

  std::atomic<bool> claimed_ = false;
  std::optional<Result> result_;
};

template <std::size_t... kIndex, typename... T>
Task<std::variant<OrNothing<T>...>> first_of_several(std::index_sequence<kIndex...> /*places*/,
                                                     std::source_location site, Task<T>... tasks) {
  using Result = std::variant<OrNothing<T>...>;
  Race<Result> race;
  std::vector<Task<>> contenders;
  contenders.reserve(sizeof...(T));
  (contenders.push_back(race.contend(
       std::move(tasks),
       [](OrNothing<T> value) { return Result(std::in_place_index<kIndex>, std::move(value)); })),
   ...);
  co_return co_await race.run(std::move(contenders), site);
}

template <typename T>
Task<Indexed<OrNothing<T>>> first_of_range(std::vector<Task<T>> tasks, std::source_location site) {
  using Result = Indexed<OrNothing<T>>;
  Race<Result> race;
  std::vector<Task<>> contenders;
  contenders.reserve(tasks.size());
  for (std::size_t i = 0; i < tasks.size(); ++i) {
    contenders.push_back(race.contend(
        std::move(tasks[i]), [i](OrNothing<T> value) { return Result{i, std::move(value)}; }));
  }
  co_return co_await race.run(std::move(contenders), site);
}

}  // namespace internal

// `co_await` runs each of `work` (as `when_all` takes it) as a fibre, and gives a `std::variant`
// whose `index()` is the place of the first to return. The rest, and whatever any of them spawned,
// are cancelled and gone before it resumes. They may all borrow from the waiting frame.
//
// An exception that comes first is thrown again. If every task starves, it throws a `StatusError`
// of Aborted. A loser that is cancelled in its one operation has taken nothing. But two tasks can
// finish together, and the value of the second is dropped: to have it, use `keep_result`. To take
// just one value from several channels, use `select`. If the waiting fibre is cancelled, it still
// gets the value of a task that returns.
template <typename First, typename... Rest>
  requires(!std::ranges::range<First>)
auto when_any(First first, Rest... rest) {
  using namespace internal;
  return first_of_several(std::index_sequence_for<First, Rest...>(), {}, as_task(std::move(first)),
                          as_task(std::move(rest))...);
}

// The same for a range, whose elements it takes. It gives an `Indexed`, and throws UsageError if
// the range is empty.
template <std::ranges::input_range R>
auto when_any(R&& work, std::source_location site = std::source_location::current()) {
  std::vector<Task<internal::ValueOfTask<std::ranges::range_value_t<R>>>> tasks;
  if constexpr (std::ranges::sized_range<R>) tasks.reserve(std::ranges::size(work));
  // NOLINTNEXTLINE(performance-inefficient-vector-operation)
  for (auto&& one : work) tasks.push_back(internal::as_task(std::move(one)));
  if (tasks.empty()) internal::throw_usage_error("weft: when_any was given no tasks");
  return internal::first_of_range(std::move(tasks), site);
}

}  // namespace weft
