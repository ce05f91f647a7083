// Other libraries' coroutines, in both directions.
//
//   Reply reply = co_await weft::foreign(client.call(request));          // In a fibre.
//   absl::StatusOr<int> n = co_await weft::awaitable(pool, count(file));  // In their coroutine.
#pragma once

#include <atomic>
#include <coroutine>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <source_location>
#include <stop_token>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/core/oneshot.h"
#include "weft/core/pool.h"
#include "weft/core/when_all.h"

namespace weft {
namespace internal {

template <typename A>
decltype(auto) awaiter_of(A&& operand) {
  if constexpr (requires { std::forward<A>(operand).operator co_await(); }) {
    return std::forward<A>(operand).operator co_await();
  } else if constexpr (requires { operator co_await(std::forward<A>(operand)); }) {
    return operator co_await(std::forward<A>(operand));
  } else {
    return std::forward<A>(operand);
  }
}

template <typename A>
using Operand = std::unwrap_reference_t<A>&&;

template <typename A>
using ValueOfAwaitable = std::remove_cvref_t<
    decltype(std::declval<decltype(awaiter_of(std::declval<Operand<A>>()))&>().await_resume())>;

// A coroutine that starts at once, and destroys itself.
struct Detached {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    static Detached get_return_object() noexcept { return {}; }
    static std::suspend_never initial_suspend() noexcept { return {}; }
    static std::suspend_never final_suspend() noexcept { return {}; }
    static void return_void() noexcept {}
    static void unhandled_exception() noexcept {}  // Its promise is dropped, which says so.
  };
};

struct DropValue {
  template <typename T>
  void operator()(T&& /*value*/) const noexcept {}
};

// A value on its way to a fibre. If that never takes it, it goes to `Late`.
template <typename T, typename Late>
class Unclaimed {
 public:
  Unclaimed(T value, Late late) : value_(std::move(value)), late_(std::move(late)) {}
  Unclaimed(Unclaimed&& other) noexcept(std::is_nothrow_move_constructible_v<T>)
      : value_(std::move(other.value_)), late_(std::move(other.late_)) {
    other.value_.reset();
  }
  Unclaimed& operator=(Unclaimed&&) = delete;
  ~Unclaimed() {
    try {
      if (value_) late_(claim());
    } catch (...) {
      destructor_threw();
    }
  }

  T claim() {
    T value = *std::move(value_);
    value_.reset();
    return value;
  }

 private:
  std::optional<T> value_;
  Late late_;
};

template <typename T, typename Late>
using ValueOrError = std::variant<Unclaimed<OrNothing<T>, Late>, std::exception_ptr>;

template <typename T, typename Late>
inline constexpr bool kLooksAfterItself<std::variant<Unclaimed<T, Late>, std::exception_ptr>> =
    true;

// It owns the callable too, whose captures a coroutine that it makes may use.
template <typename A, typename T, typename Make, typename Late>
Detached await_for_fibre(Make make, Late late, weft::Promise<ValueOrError<T, Late>> promise) {
  using Value = Unclaimed<OrNothing<T>, Late>;
  std::exception_ptr error;
  try {
    A operand = make(promise.stop_token());
    if constexpr (std::is_void_v<T>) {
      co_await static_cast<Operand<A>>(operand);
      promise.set(Value({}, std::move(late)));
    } else {
      T value = co_await static_cast<Operand<A>>(operand);
      promise.set(Value(std::move(value), std::move(late)));
    }
  } catch (...) {
    error = std::current_exception();
  }
  if (error) promise.set(std::in_place_index<1>, std::exchange(error, nullptr));
}

template <typename Make, typename Late, typename A = std::invoke_result_t<Make&, std::stop_token>,
          typename T = ValueOfAwaitable<A>>
Task<T> await_foreign(Make make, Late late) {
  Oneshot<ValueOrError<T, Late>> pair;
  await_for_fibre<A, T>(std::move(make), std::move(late), std::move(pair.promise));
  absl::StatusOr<ValueOrError<T, Late>> got = co_await std::move(pair.future);
  if (!got.ok()) throw StatusError(got.status());
  if (got->index() == 1) std::rethrow_exception(std::get<1>(*std::move(got)));
  if constexpr (std::is_void_v<T>) {
    std::get<0>(*got).claim();
  } else {
    co_return std::get<0>(*got).claim();
  }
}

}  // namespace internal

// `co_await` awaits `operand`, which is anything that a plain C++20 coroutine can await, and gives
// its value or exception. The fibre resumes on its own pool, whichever thread ends the wait. If the
// other library destroys the wait instead, it throws a `StatusError` of Cancelled.
//
// A fibre that is cancelled is destroyed at once, while `operand` lives on until it ends. So that
// must own what it uses, and not point into the fibre. `std::ref` passes one that lives elsewhere.
// To cancel it too, pass a callable that makes it from a `std::stop_token`.
//
// Weft cannot undo what `operand` does. If it gives a value after the fibre was cancelled, that
// goes to `late(value)`, on any thread; a `void` one gives a `std::monostate`.
template <typename A, typename Late = internal::DropValue>
auto foreign(A operand, Late late = {}) {
  static_assert(!internal::kIsTask<A> && !std::is_base_of_v<internal::Awaitable, A>,
                "weft::foreign is for other libraries' awaitables: co_await this one directly.");
  if constexpr (std::is_invocable_v<A&, std::stop_token>) {
    return internal::await_foreign(std::move(operand), std::move(late));
  } else {
    return internal::await_foreign(
        [kept = std::move(operand)](const std::stop_token& /*stop*/) mutable {
          return std::move(kept);
        },
        std::move(late));
  }
}

// Has a function called on the thread where a foreign coroutine belongs, as by posting it to an
// event loop. It is called from any thread, and must not throw.
using Executor = std::function<void(std::function<void()>)>;

// What `awaitable` gives.
template <typename T>
class [[nodiscard("co_await it")]] PoolAwaiter {
 public:
  // What awaiting it gives.
  using Result = typename internal::Result<Task<T>>::Type;

  PoolAwaiter(Pool& pool, Task<T> task, Executor resume_on, std::source_location site)
      : pool_(pool), task_(std::move(task)), resume_on_(std::move(resume_on)), site_(site) {}
  PoolAwaiter(PoolAwaiter&&) noexcept = default;
  PoolAwaiter& operator=(PoolAwaiter&&) = delete;
  ~PoolAwaiter() {
    if (shared_ != nullptr && !shared_->settled.exchange(true)) shared_->stop.request_stop();
  }

  static bool await_ready() noexcept { return false; }

  void await_suspend(std::coroutine_handle<> waiting) {
    shared_ = std::make_shared<Shared>();
    auto done = [shared = shared_, resume_on = std::move(resume_on_), waiting](Result result) {
      shared->result.emplace(std::move(result));
      const auto resume = [shared, waiting] {
        if (!shared->settled.exchange(true)) waiting.resume();
      };
      resume_on ? resume_on(resume) : resume();
    };
    pool_.submit(std::move(task_), std::move(done), {.stop_token = shared_->stop.get_token()},
                 site_);
  }

  Result await_resume() { return *std::move(shared_->result); }

 private:
  struct Shared {
    std::optional<Result> result;
    std::stop_source stop;
    std::atomic<bool> settled = false;  // The coroutine has been resumed, or destroyed.
  };

  Pool& pool_;
  Task<T> task_;
  Executor resume_on_;
  std::source_location site_;
  std::shared_ptr<Shared> shared_;
};

// For a coroutine of another library: `co_await` runs `task` on `pool`, and gives what `attempt`
// would. The coroutine is resumed through `resume_on`. Without that it goes on inside a fibre of
// the pool, and so must not block.
//
// Destroying the waiting coroutine, on the thread of `resume_on`, cancels the task but does not
// wait for it.
template <typename T>
PoolAwaiter<T> awaitable(Pool& pool, Task<T> task, Executor resume_on = nullptr,
                         std::source_location site = std::source_location::current()) {
  return {pool, std::move(task), std::move(resume_on), site};
}

}  // namespace weft
