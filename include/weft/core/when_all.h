// `when_all`: run tasks side by side, and wait for all their values.
//
//   auto [user, orders] = co_await weft::when_all(find_user(id), find_orders(id));
//   std::vector<Page> pages = co_await weft::when_all(std::move(fetches));
#pragma once

#include <array>
#include <cstddef>
#include <memory>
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

// Where a task's value is kept, if its cell will not do.
template <typename T>
inline constexpr bool kNeedsSlot = !std::is_void_v<T> && !kIsWord<T>;
template <typename T>
using ValueSlot = std::conditional_t<kNeedsSlot<T>, std::optional<OrNothing<T>>, std::monostate>;

template <typename T>
void take_value(Frame& returned, TaskCell& cell, [[maybe_unused]] ValueSlot<T>* slot) {
  if constexpr (kNeedsSlot<T>) {
    try {
      slot->emplace(static_cast<Returning<T>&>(returned).take_result());
    } catch (...) {
      destroy_unstarted(returned);
      throw;
    }
  } else {
    cell.word = static_cast<Returning<T>&>(returned).result_as_word();
  }
  returned.handle.destroy();
}

template <typename T>
decltype(auto) kept_value([[maybe_unused]] const TaskCell& cell,
                          [[maybe_unused]] ValueSlot<T>* slot) {
  if constexpr (kNeedsSlot<T>) {
    return *std::move(*slot);
  } else if constexpr (std::is_void_v<T>) {
    return std::monostate();
  } else {
    return from_word<T>(cell.word);
  }
}

// `Self` has the tasks and their values, and the functions of `ForkOps`.
template <typename Self, typename Result>
class [[nodiscard("co_await it")]] ForkAwaiter : public Awaitable, protected Fork {
 public:
  using AsTask = Task<Result>;

  // For `sync_wait`, `attempt`, and a variable of that type.
  operator AsTask() && {
    return [](Self self) -> AsTask { co_return co_await self; }(static_cast<Self&&>(*this));
  }

  template <typename Visit>
  void each_task(Visit visit) const {
    for (const TaskCell& cell : std::span(next, end)) {
      if (cell.task != nullptr) visit(*cell.task);
    }
  }

 private:
  friend Self;

  ForkAwaiter(TaskCell* first, TaskCell* last) noexcept : Fork(kOps, first, last) {}
  ForkAwaiter(const ForkAwaiter&) = delete;
  ~ForkAwaiter() = default;

  static constexpr ForkOps kOps = {
      [](Fork& base, TaskCell* place, Frame& returned) {
        static_cast<Self&>(base).take(place, returned);
      },
      [](const Fork& base, TaskCell* place) noexcept -> std::size_t {
        return place - static_cast<const Self&>(base).cells();
      },
      [](std::size_t index) noexcept { return Self::has_value(index); }};
};

template <typename... T>
class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED AllOfSeveral
    : public ForkAwaiter<AllOfSeveral<T...>, std::tuple<OrNothing<T>...>> {
  using Base = ForkAwaiter<AllOfSeveral, std::tuple<OrNothing<T>...>>;

 public:
  explicit AllOfSeveral(Task<T>&&... tasks) noexcept
      : Base(nullptr, nullptr), cells_{TaskCell{release_any(tasks)}...} {
    this->next = cells();
    this->end = cells() + sizeof...(T);
  }
  AllOfSeveral(AllOfSeveral&& other) noexcept : Base(nullptr, nullptr), cells_(other.cells_) {
    this->next = cells() + (other.next - other.cells());
    this->end = cells() + (other.end - other.cells());
    other.next = other.end;
  }
  ~AllOfSeveral() {
    if (this->next != this->end) abandon_fork(*this);
  }

  [[gnu::always_inline]] auto await_suspend(Suspended /*frame*/) {
    for (const TaskCell& cell : cells_) {
      if (cell.task == nullptr || this->next != cells()) throw_empty_task();
    }
    return go_on_with(begin_fork(*this));
  }

  std::tuple<OrNothing<T>...> await_resume() {
    if (this->failed) end_fork(*this);
    return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
      return std::tuple<OrNothing<T>...>(
          kept_value<T>(cells_[kIndex], &std::get<kIndex>(slots_))...);
    }(std::index_sequence_for<T...>());
  }

 private:
  friend Base;

  TaskCell* cells() const noexcept { return const_cast<TaskCell*>(cells_.data()); }
  static bool has_value(std::size_t index) { return !std::array{std::is_void_v<T>...}[index]; }

  void take(TaskCell* place, Frame& returned) {
    [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
      ((place == &cells_[kIndex] ? take_value<T>(returned, *place, &std::get<kIndex>(slots_))
                                 : void()),
       ...);
    }(std::index_sequence_for<T...>());
  }

  std::array<TaskCell, sizeof...(T)> cells_;
  std::tuple<ValueSlot<T>...> slots_;
};

template <typename T>
class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED AllOfRange
    : public ForkAwaiter<AllOfRange<T>, std::vector<OrNothing<T>>> {
  using Base = ForkAwaiter<AllOfRange, std::vector<OrNothing<T>>>;

 public:
  template <typename R>
  AllOfRange(std::in_place_t /*tag*/, R& range) : AllOfRange() {
    if constexpr (std::ranges::sized_range<R>) {
      fill(range, std::ranges::size(range));
    } else {
      std::vector<Task<T>> tasks;
      for (auto&& work : range) tasks.push_back(as_task(std::move(work)));
      fill(tasks, tasks.size());
    }
  }
  AllOfRange(AllOfRange&& other) noexcept
      : Base(std::exchange(other.next, nullptr), std::exchange(other.end, nullptr)),
        cells_(std::exchange(other.cells_, {})),
        has_empty_(other.has_empty_) {}
  ~AllOfRange() {
    if (this->next != this->end) abandon_fork(*this);
    if (cells_.empty()) return;
    if constexpr (kNeedsSlot<T>) std::destroy_n(slot(0), cells_.size());
    deallocate_aligned(cells(), bytes_for(cells_.size()), alignof(ValueSlot<T>));
  }

  [[gnu::always_inline]] auto await_suspend(Suspended /*frame*/) {
    if (has_empty_ || this->next != cells()) throw_empty_task();
    return go_on_with(cells_.empty() ? pass_empty_fork() : begin_fork(*this));
  }

  std::vector<OrNothing<T>> await_resume() {
    if (this->failed) end_fork(*this);
    std::vector<OrNothing<T>> values;
    if constexpr (std::is_arithmetic_v<T>) {
      values = std::vector<T>(cells_.size());
      for (std::size_t i = 0; i < cells_.size(); ++i) values[i] = from_word<T>(cells_[i].word);
    } else {
      values.reserve(cells_.size());
      for (std::size_t i = 0; i < cells_.size(); ++i)
        values.push_back(kept_value<T>(cells_[i], slot(i)));
    }
    return values;
  }

 private:
  friend Base;

  AllOfRange() noexcept : Base(nullptr, nullptr) {}

  // One block has the cells, and then any slots.
  static constexpr std::size_t slots_offset(std::size_t count) {
    return (count * sizeof(TaskCell) + alignof(ValueSlot<T>) - 1) / alignof(ValueSlot<T>) *
           alignof(ValueSlot<T>);
  }
  static constexpr std::size_t bytes_for(std::size_t count) {
    return slots_offset(count) + (kNeedsSlot<T> ? count * sizeof(ValueSlot<T>) : 0);
  }
  TaskCell* cells() const noexcept { return cells_.data(); }
  ValueSlot<T>* slot(std::size_t index) const noexcept {
    std::byte* const first = reinterpret_cast<std::byte*>(cells()) + slots_offset(cells_.size());
    return kNeedsSlot<T> ? reinterpret_cast<ValueSlot<T>*>(first) + index : nullptr;
  }

  template <typename R>
  void fill(R& range, std::size_t count) {
    if (count == 0) return;
    cells_ = {static_cast<TaskCell*>(allocate_aligned(bytes_for(count), alignof(ValueSlot<T>))),
              count};
    if constexpr (kNeedsSlot<T>) std::uninitialized_value_construct_n(slot(0), count);
    this->next = this->end = cells();
    for (auto&& work : range) {
      Task<T> task = as_task(std::move(work));
      has_empty_ |= !task;
      this->end++->task = release_any(task);
    }
  }

  static bool has_value(std::size_t /*index*/) { return !std::is_void_v<T>; }
  void take(TaskCell* place, Frame& returned) {
    take_value<T>(returned, *place, slot(place - cells()));
  }

  std::span<TaskCell> cells_;
  bool has_empty_ = false;
};

template <typename T, typename U>
Task<> await_into(std::optional<T>& slot, Task<U> task) {
  if constexpr (std::is_void_v<U>) {
    co_await task;
    slot.emplace();
  } else {
    slot.emplace(co_await task);
  }
}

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
  const bool starts = internal::insists(task);
  return internal::insisting(starts, internal::await_into(slot, std::move(task)));
}

}  // namespace weft
