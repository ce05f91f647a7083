// Windows: the values of a stream, grouped by the time that they came or the time that they carry.
//
// A window holds the values from `start` up to but not including `end`, in the order that they
// came. Empty windows are not written. At the end of the stream, those still open are.
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/circuit.h"
#include "weft/chips/stream.h"

namespace weft {

// The values that fell in one span of time.
template <typename T, typename Time = TimePoint>
struct Window {
  // The span includes its start, and not its end.
  Time start;
  Time end;
  std::vector<T> values;  // In the order that they came.
};

namespace internal {

using Nanoseconds = std::chrono::nanoseconds;

// Windows start at the multiples of `step`.
struct WindowShape {
  // Throws `std::invalid_argument` unless both are positive, and `step` is from a ten-thousandth of
  // `length` to all of it.
  WindowShape(const char* chip, Duration window_length, Duration window_step);

  // The start of the last window that holds `time`. Throws `std::out_of_range` near the ends of the
  // range of nanoseconds, which is 292 years each way.
  Nanoseconds last_start(Nanoseconds time) const;

  Nanoseconds length;
  Nanoseconds step;
};

template <typename T, typename Time, bool kOverlapping>
class OpenWindows {
 public:
  OpenWindows(WindowShape shape, Time origin) : shape_(shape), origin_(origin) {}

  // Returns false, and leaves `value`, if all its windows have closed.
  bool add(Time time, T& value) {
    const Nanoseconds offset = time - origin_;
    const Nanoseconds last = shape_.last_start(offset);
    if (last + shape_.length <= closed_) return false;
    if constexpr (kOverlapping) {
      for (auto start = last - shape_.step; start + shape_.length > std::max(offset, closed_);
           start -= shape_.step) {
        open_[start].push_back(value);
      }
    }
    open_[last].push_back(std::move(value));
    return true;
  }

  void close_until(Time time) { closed_ = std::max(closed_, time - origin_); }
  void close_all() { closed_ = Nanoseconds::max(); }

  std::optional<Time> next_end() const {
    if (open_.empty()) return std::nullopt;
    return origin_ + open_.begin()->first + shape_.length;
  }

  std::optional<Window<T, Time>> take_closed() {
    if (open_.empty() || open_.begin()->first + shape_.length > closed_) return std::nullopt;
    auto node = open_.extract(open_.begin());
    const Time start = origin_ + node.key();
    return Window<T, Time>{start, start + shape_.length, std::move(node.mapped())};
  }

 private:
  WindowShape shape_;
  Time origin_;
  Nanoseconds closed_ = Nanoseconds::min();
  std::map<Nanoseconds, std::vector<T>> open_;  // By start.
};

// The same kind of time, in nanoseconds.
template <typename Time>
using Fine = decltype(std::declval<Time>() + Nanoseconds());

// Throws `std::out_of_range` if a time this far from zero is near the end of that range, or past
// it.
void check_event_time(std::chrono::duration<double> offset);

template <typename Time>
Fine<Time> to_fine(Time time) {
  check_event_time(time - Time());
  return time;
}

namespace bodies {

template <typename T, bool kOverlapping>
Task<> clock_windows(WindowShape shape, In<T> in, Out<Window<T>> out) {
  OpenWindows<T, TimePoint, kOverlapping> windows(shape, now());
  for (bool open = true; open;) {
    const std::optional<TimePoint> end = windows.next_end();
    std::optional<T> x;
    if (end) {
      if (auto timely = co_await next_before(*end, in, open)) x.emplace(*std::move(timely));
    } else if (auto next = co_await in.next()) {
      x.emplace(*std::move(next));
    }
    const TimePoint time = now();
    if (x) windows.add(time, *x);
    open = open && (end || x);
    if (!open) check_end(in);
    open ? windows.close_until(time) : windows.close_all();
    while (auto window = windows.take_closed()) co_await out.write(*std::move(window));
  }
}

template <typename T, typename Time, bool kOverlapping, typename F>
Task<> event_windows(WindowShape shape, Nanoseconds lateness, F time_of, In<T> in,
                     Out<Window<T, Time>> out, Out<T> late) {
  OpenWindows<T, Time, kOverlapping> windows(shape, Time());
  for (bool open = true; open;) {
    if (std::optional<T> x = co_await in.next()) {
      const Time time = to_fine(std::invoke(time_of, std::as_const(*x)));
      const bool in_time = windows.add(time, *x);
      if (!in_time) co_await late.offer(*std::move(x));
      if (time - Time() > Nanoseconds::min() + lateness) windows.close_until(time - lateness);
    } else {
      check_end(in);
      open = false;
      windows.close_all();
    }
    while (auto window = windows.take_closed()) co_await out.write(*std::move(window));
  }
}

}  // namespace bodies

template <typename Given, bool kOverlapping>
auto clock_windows(const char* name, Duration length, Duration step) {
  return for_input<Given>(
      [name, shape = WindowShape(name, length, step)]<typename T>(std::type_identity<T>) {
        return make_chip<In<T>, Out<Window<T>>>({name, "(R+W*)+"},
                                                bodies::clock_windows<T, kOverlapping>, shape);
      });
}

template <typename Given, bool kOverlapping, typename F>
auto event_windows(const char* name, Duration length, Duration step, Duration lateness, F time_of) {
  using T = Input<Given, F>;
  static_assert(!std::is_same_v<T, Deduced>,
                "Give the type of the values: it is not clear from the function.");
  using Time = Fine<std::decay_t<std::invoke_result_t<F&, const T&>>>;
  if (lateness.nanoseconds().count() != 0) checked_length(name, "a lateness", lateness);
  return make_chip<In<T>, Out<Window<T, Time>>, Out<T>>(
             remembering(name), bodies::event_windows<T, Time, kOverlapping, F>,
             WindowShape(name, length, step), lateness.nanoseconds(), std::move(time_of))
      .named(name, "in", "out", "late")
      .with_control("(in (late | out*))+");
}

}  // namespace internal

namespace chips {

// Back to back by the clock, from when the chip starts. Each is written as it ends.
template <typename Given = internal::Deduced>
auto tumbling_window(Duration length) {
  return internal::clock_windows<Given, false>("tumbling_window", length, length);
}

// One every `step`, so each value is copied into several.
template <typename Given = internal::Deduced>
auto sliding_window(Duration length, Duration step) {
  return internal::clock_windows<Given, true>("sliding_window", length, step);
}

// By the time that `time_of(x)` gives: a `std::chrono` time point or duration. Windows are aligned
// to its zero. The watermark is the greatest time so far less `lateness`, and a window is written
// when the watermark reaches its end. The pins are `in`, `out` and `late`, which gets each value
// whose windows have all been written. A time about 292 years or more from zero fails the chip.
template <typename Given = internal::Deduced, typename F>
auto tumbling_event_window(Duration length, Duration lateness, F time_of) {
  return internal::event_windows<Given, false>("tumbling_event_window", length, length, lateness,
                                               std::move(time_of));
}

// As `tumbling_event_window`, but one starts every `step`, so they may overlap.
template <typename Given = internal::Deduced, typename F>
auto sliding_event_window(Duration length, Duration step, Duration lateness, F time_of) {
  return internal::event_windows<Given, true>("sliding_event_window", length, step, lateness,
                                              std::move(time_of));
}

// Connects the last pin of `chip`, such as `late`, to `sink`, so that it fits in a pipeline.
template <typename T, typename U, typename V>
Transducer<T, U> divert(Chip<In<T>, Out<U>, Out<V>> chip, std::type_identity_t<Sink<V>> sink) {
  Circuit circuit("divert");
  const auto [in, out, side] = circuit.add(std::move(chip));
  circuit.connect(side, std::get<0>(circuit.add(std::move(sink))));
  return std::move(circuit).as_chip(in, out);
}

}  // namespace chips
}  // namespace weft
