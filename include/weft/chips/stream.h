// Operators on one stream.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/basic.h"
#include "weft/chips/internal/limits.h"
#include "weft/core/select.h"
#include "weft/io/time.h"

namespace weft {
namespace internal::bodies {

template <typename T>
Task<> take(std::size_t count, In<T> in, Out<T> out) {
  for (; count > 0; --count) co_await out.write(co_await in.read());
}

template <typename T, typename P>
Task<> take_while(P predicate, In<T> in, Out<T> out) {
  for (;;) {
    T x = co_await in.read();
    if (!std::invoke(predicate, std::as_const(x))) co_return;
    co_await out.write(std::move(x));
  }
}

template <typename T, typename U, typename F>
Task<> flat_map(F f, In<T> in, Out<U> out) {
  for (;;) {
    T x = co_await in.read();
    RangeReader<ResultOf<F, T>> elements(consume(f, x));
    while (elements.next()) co_await out.write(elements.take());
  }
}

// `f` either gives the next state, or changes the one that it is given and returns nothing.
template <typename State, typename T, typename F>
void accumulate(F& f, State& state, T&& x) {
  if constexpr (std::is_invocable_v<F&, State&&, T&&>) {
    if constexpr (!std::is_void_v<std::invoke_result_t<F&, State&&, T&&>>) {
      state = std::invoke(f, std::move(state), std::forward<T>(x));
    } else {
      std::invoke(f, state, std::forward<T>(x));
    }
  } else {
    static_assert(std::is_void_v<std::invoke_result_t<F&, State&, T&&>>,
                  "A function that takes the state by reference must return nothing.");
    std::invoke(f, state, std::forward<T>(x));
  }
}

template <typename T, typename State, typename F>
Task<> fold(State state, F f, In<T> in, Out<State> out) {
  while (std::optional<T> x = co_await in.next()) accumulate(f, state, *std::move(x));
  check_end(in);
  co_await out.write(std::move(state));
}

template <typename T>
Task<> latch(In<T> in, Out<T> out) {
  std::optional<T> latest(std::in_place, co_await in.read());
  for (;;) {
    auto got = co_await select(in.read(), out.offer(*latest));
    if (got.index() == 0) {
      latest.emplace(std::get<0>(std::move(got)));
    } else if (!std::get<1>(got)) {
      co_return;
    }
  }
}

// The next value; or nothing, at the end of the stream (which clears `open`) or at the deadline.
template <typename T>
Task<std::optional<T>> next_before(TimePoint deadline, const In<T>& in, bool& open) {
  const TimePoint time = now();
  if (time >= deadline) co_return std::nullopt;
  auto got = co_await select(in.next(), timeout(deadline - time));
  if (got.index() == 1) co_return std::nullopt;
  open = std::get<0>(got).has_value();
  if (!open) check_end(in);
  co_return std::get<0>(std::move(got));
}

template <typename T>
Task<> batch(std::size_t count, Duration wait, In<T> in, Out<std::vector<T>> out) {
  for (bool open = true; open;) {
    std::vector<T> values;
    values.push_back(co_await in.read());
    const TimePoint deadline = wait.after(now());
    while (values.size() < count) {
      const std::size_t before = values.size();
      if (!wait.is_infinite()) {
        if (auto x = co_await next_before(deadline, in, open)) values.push_back(*std::move(x));
      } else if (auto x = co_await in.next()) {
        values.push_back(*std::move(x));
      } else {
        check_end(in);
      }
      if (values.size() == before) break;
    }
    co_await out.write(std::move(values));
  }
}

template <typename T>
Task<> throttle(std::size_t count, std::chrono::nanoseconds period, In<T> in, Out<T> out) {
  std::deque<TimePoint> recent;  // When the values of the last period were taken.
  for (;;) {
    T x = co_await in.read();
    if (recent.size() == count) co_await sleep_until(recent.front() + period);
    co_await out.write(std::move(x));
    recent.push_back(now());
    while (recent.size() > count || recent.front() + period <= recent.back()) recent.pop_front();
  }
}

}  // namespace internal::bodies

namespace chips {

// Passes on the first `count` values, then ends, which releases the stages upstream.
template <typename Given = internal::Deduced>
auto take(std::int64_t count) {
  return internal::for_input<Given>(
      [n = internal::checked_size("take", count)]<typename T>(std::type_identity<T>) {
        return internal::make_chip<In<T>, Out<T>>(internal::remembering({"take", "(RW)*"}),
                                                  internal::bodies::take<T>, n);
      });
}

// Passes on all but the first `count` values. Fuses.
template <typename Given = internal::Deduced>
auto drop(std::int64_t count) {
  return internal::for_input<Given>(
      [n = internal::checked_size("drop", count)]<typename T>(std::type_identity<T>) {
        return internal::fusible_step<T, T>(internal::remembering({"drop", "R*(RW)+"}),
                                            [left = n](T&& x, internal::Receiver<T>& next) mutable {
                                              if (left == 0) return next.push(std::move(x));
                                              --left;
                                            });
      });
}

// Passes on values until one fails `predicate`. It drops that one, and ends.
template <typename Given = internal::Deduced, typename P>
auto take_while(P predicate) {
  return internal::for_input<internal::Input<Given, P>>(
      [predicate = std::move(predicate)]<typename T>(std::type_identity<T>) mutable {
        return internal::make_chip<In<T>, Out<T>>(internal::remembering({"take_while", "(RW)*R"}),
                                                  internal::bodies::take_while<T, P>,
                                                  std::move(predicate));
      });
}

// Writes each element of the range `f(x)`, for each `x`. If `f` takes `x` by reference, the range
// may be a view of it.
template <typename Given = internal::Deduced, typename F>
auto flat_map(F f) {
  return internal::for_input<internal::Input<Given, F>>(
      [f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        using U = std::ranges::range_value_t<internal::ResultOf<F, T>>;
        return internal::make_chip<In<T>, Out<U>>(
            {"flat_map", "(RW*)+"}, internal::bodies::flat_map<T, U, F>, std::move(f));
      });
}

// Writes the state after each value. `f` is `State(State, T)` or `void(State&, T)`. Fuses.
template <typename Given = internal::Deduced, typename State, typename F>
auto scan(State initial, F f) {
  return internal::for_input<internal::Input<Given, F, 1>>(
      [initial = std::move(initial), f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        return internal::fusible_step<T, State>(
            internal::remembering({"scan", "(RW)+"}),
            [state = std::move(initial), f = std::move(f)](
                T&& x, internal::Receiver<State>& next) mutable {
              internal::bodies::accumulate(f, state, std::move(x));
              next.push(State(state));
            });
      });
}

// As `scan`, but writes only the last state, at the end of the stream.
template <typename Given = internal::Deduced, typename State, typename F>
auto fold(State initial, F f) {
  return internal::for_input<internal::Input<Given, F, 1>>(
      [initial = std::move(initial), f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        return internal::make_chip<In<T>, Out<State>>(internal::remembering({"fold", "R*W"}),
                                                      internal::bodies::fold<T, State, F>,
                                                      std::move(initial), std::move(f));
      });
}

// Always takes a new value, and gives the latest to every read, even after its input has ended.
template <typename Given = internal::Deduced>
auto latch() {
  return internal::for_input<Given>([]<typename T>(std::type_identity<T>) {
    return internal::make_chip<In<T>, Out<T>>("latch", internal::bodies::latch<T>);
  });
}

// Writes vectors of `count` values; or of fewer, `wait` after the first of them came and at the end
// of the stream. None is empty.
template <typename Given = internal::Deduced>
auto batch(std::int64_t count, Duration wait = Duration::infinite()) {
  return internal::for_input<Given>([n = internal::checked_count("batch", "a count", count),
                                     wait]<typename T>(std::type_identity<T>) {
    return internal::make_chip<In<T>, Out<std::vector<T>>>({"batch", "(R+W)+"},
                                                           internal::bodies::batch<T>, n, wait);
  });
}

// Delays values so that at most `count` pass in any `period`. It drops none.
template <typename Given = internal::Deduced>
auto throttle(std::int64_t count, Duration period) {
  return internal::for_input<Given>(
      [n = internal::checked_count("throttle", "a count", count),
       length = internal::checked_length("throttle", "a period", period)]<typename T>(
          std::type_identity<T>) {
        return internal::make_chip<In<T>, Out<T>>({"throttle", "(RW)+"},
                                                  internal::bodies::throttle<T>, n, length);
      });
}

// Writes the time, once a period.
Source<TimePoint> ticks(Duration period);

}  // namespace chips
}  // namespace weft
