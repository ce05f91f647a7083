// `when_all`: run tasks side by side, and wait for all their values.
//
//   auto [user, orders] = co_await weft::when_all(find_user(id), find_orders(id));
//   std::vector<Page> pages = co_await weft::when_all(std::move(fetches));
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <ranges>
#include <source_location>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/core/internal/allocator.h"
#include "weft/core/internal/binding.h"
#include "weft/core/internal/fork.h"
#include "weft/core/task.h"

namespace weft {
namespace internal {

template <typename T>
using OrNothing = std::conditional_t<std::is_void_v<T>, std::monostate, T>;

template <typename T, typename F>
Task<T> call_for_value(F callable) {
  co_return co_await callable();
}

template <typename W>
auto as_task(W work) {
  if constexpr (kIsTask<W>) {
    return work;
  } else if constexpr (requires { typename W::AsTask; }) {
    return typename W::AsTask(std::move(work));
  } else if constexpr (std::is_convertible_v<W, Task<>>) {
    return Task<>(std::move(work));
  } else {
    static_assert(MakesTask<W>,
                  "weft::when_all takes tasks, closed pipelines, or callables that make either.");
    return call_for_value<typename decltype(as_task(work()))::value_type>(std::move(work));
  }
}

template <typename W>
using ValueOfTask = typename decltype(as_task(std::declval<W>()))::value_type;

template <typename T>
void take_value(Frame& returned, [[maybe_unused]] void* slot) {
  if constexpr (!std::is_void_v<T>) {
    try {
      static_cast<std::optional<T>*>(slot)->emplace(
          static_cast<Returning<T>&>(returned).take_result());
    } catch (...) {
      destroy_unstarted(returned);
      throw;
    }
  }
  returned.handle.destroy();
}

// `Self` has the branches and their slots, and gives them to `start`.
template <typename Self, typename Result>
class [[nodiscard("co_await it")]] ForkAwaiter : public Awaitable {
 public:
  using AsTask = Task<Result>;

  // For `sync_wait`, `attempt`, and a variable of that type.
  operator AsTask() && {
    return [](Self self) -> AsTask { co_return co_await self; }(static_cast<Self&&>(*this));
  }

 private:
  friend Self;

  ForkAwaiter() = default;
  ForkAwaiter(const ForkAwaiter&) = delete;
  ~ForkAwaiter() = default;

  template <typename T>
  void attach(Branch& branch, Task<T>& task, std::optional<OrNothing<T>>& slot) {
    branch.task = &release(task);
    branch.take = take_value<T>;
    branch.fork = &fork_;
    if constexpr (std::is_void_v<T>) {
      slot.emplace();
    } else {
      branch.slot = &slot;
    }
  }

  void start(std::span<Branch> branches, std::source_location site) noexcept {
    fork_.branches = branches;
    fork_.site = site;
    begin_fork(fork_);
  }

  void finish() {
    if (fork_.scope != nullptr || fork_.failed != nullptr || fork_.error) end_fork(fork_);
  }

  static void destroy_unstarted_in(std::span<Branch> branches) noexcept {
    for (const Branch& branch : branches) {
      if (branch.task != nullptr) destroy_unstarted(*branch.task);
    }
  }

 private:
  Fork fork_;
};

template <typename... T>
class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED AllOfSeveral
    : public ForkAwaiter<AllOfSeveral<T...>, std::tuple<OrNothing<T>...>> {
 public:
  explicit AllOfSeveral(Task<T>&&... tasks) : tasks_(std::move(tasks)...) {}
  AllOfSeveral(AllOfSeveral&& other) noexcept : tasks_(std::move(other.tasks_)) {}
  template <typename Visit>
  void each_task(Visit visit) const {
    each_task_in(tasks_, visit);
  }
  ~AllOfSeveral() { this->destroy_unstarted_in(branches_); }

  void await_suspend(Suspended /*frame*/,
                     std::source_location site = std::source_location::current()) {
    [this]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
      (this->attach(branches_[kIndex], std::get<kIndex>(tasks_), std::get<kIndex>(values_)), ...);
    }(std::index_sequence_for<T...>());
    this->start(branches_, site);
  }

  std::tuple<OrNothing<T>...> await_resume() {
    this->finish();
    return std::apply(
        [](auto&... value) { return std::tuple<OrNothing<T>...>(*std::move(value)...); }, values_);
  }

 private:
  std::tuple<Task<T>...> tasks_;
  std::tuple<std::optional<OrNothing<T>>...> values_;
  std::array<Branch, sizeof...(T)> branches_;
};

template <typename T>
class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED AllOfRange
    : public ForkAwaiter<AllOfRange<T>, std::vector<OrNothing<T>>> {
 public:
  template <typename R>
  AllOfRange(std::in_place_t /*tag*/, R& range) {
    if constexpr (std::ranges::sized_range<R>) parts_.reserve(std::ranges::size(range));
    for (auto&& work : range) parts_.push_back({as_task(std::move(work))});
  }
  AllOfRange(AllOfRange&& other) noexcept : parts_(std::move(other.parts_)) {}
  ~AllOfRange() { this->destroy_unstarted_in(branches_); }

  template <typename Visit>
  void each_task(Visit visit) const {
    for (const Part& part : parts_) each_task_in(part.task, visit);
  }

  bool await_ready() const noexcept { return parts_.empty(); }

  void await_suspend(Suspended /*frame*/,
                     std::source_location site = std::source_location::current()) {
    branches_.resize(parts_.size());
    for (std::size_t i = 0; i < parts_.size(); ++i)
      this->attach(branches_[i], parts_[i].task, parts_[i].value);
    this->start(branches_, site);
  }

  std::vector<OrNothing<T>> await_resume() {
    this->finish();
    std::vector<OrNothing<T>> values;
    values.reserve(parts_.size());
    for (Part& part : parts_) values.push_back(*std::move(part.value));
    return values;
  }

 private:
  struct Part {
    Task<T> task;
    std::optional<OrNothing<T>> value = std::nullopt;
  };

  std::vector<Part, CachedAllocator<Part>> parts_;
  std::vector<Branch, CachedAllocator<Branch>> branches_;
};

}  // namespace internal

// `co_await` runs each of `work` (a task, a closed pipeline, a callable that makes either, or
// another `when_all`) as a fibre, on any worker, and gives a `std::tuple` of their values. That of
// a `Task<>` is a `std::monostate`. As `scope` does, it also waits for whatever they spawn, and
// they may all borrow from the waiting frame. As with any fibres, one must not block its thread to
// wait for another, which may not start until the first suspends.
//
// The first exception cancels the rest, and is thrown again once they have gone. A task that has a
// value to give, and starves instead, does the same with a `StatusError` of Aborted. Then, or if
// the waiting fibre is cancelled before all have returned, the values so far are dropped: see
// `keep_result`.
template <typename First, typename... Rest>
  requires(!std::ranges::range<First>)
auto when_all(First first, Rest... rest) {
  using namespace internal;
  return AllOfSeveral<ValueOfTask<First>, ValueOfTask<Rest>...>(as_task(std::move(first)),
                                                                as_task(std::move(rest))...);
}

// The same for a range, whose elements it takes. It gives a `std::vector`, in the range's order.
template <std::ranges::input_range R>
auto when_all(R&& work) {
  return internal::AllOfRange<internal::ValueOfTask<std::ranges::range_value_t<R>>>(std::in_place,
                                                                                    work);
}

// A task that runs `work`, and puts its value in `slot` the moment that it returns. No cancellation
// can come between the two. So use it for a value that must not be dropped: that of a second winner
// of `when_any`, or one that was ready when a `when_all` or an `attempt` was cut short.
//
//   std::optional<Job> urgent, routine;
//   co_await when_any(keep_result(urgent, take(first)), keep_result(routine, take(second)));
template <typename T, typename W>
Task<> keep_result(std::optional<T>& slot WEFT_LIFETIME_BOUND, W work) {
  auto task = internal::as_task(std::move(work));
  if constexpr (std::is_void_v<typename decltype(task)::value_type>) {
    co_await task;
    slot.emplace();
  } else {
    slot.emplace(co_await task);
  }
}

}  // namespace weft
