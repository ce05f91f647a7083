// Time, as Weft's timeouts take it.
//
//   pool.wait_for(std::chrono::seconds(2));
//   pool.wait_for(absl::Seconds(2));
#pragma once

#include <chrono>

#include "absl/time/time.h"
#include "weft/core/internal/config.h"

namespace weft {

// A moment on the monotonic clock.
using TimePoint = std::chrono::steady_clock::time_point;

// The monotonic clock, or the virtual one in a fibre of `run(task, {.virtual_time = true})`.
TimePoint now();

// A length of time, converted from `std::chrono` or Abseil. A negative one is zero, and one of
// over a century is infinite.
class Duration {
 public:
  template <typename Rep, typename Period>
  constexpr Duration(std::chrono::duration<Rep, Period> length) {
    const double seconds = std::chrono::duration<double>(length).count();
    if (seconds >= kCentury) {
      length_ = std::chrono::nanoseconds::max();
    } else if (seconds > 0) {
      length_ = std::chrono::ceil<std::chrono::nanoseconds>(length);
    }
  }
  Duration(absl::Duration length) : Duration(absl::ToChronoNanoseconds(length)) {}

  // A wait of this length never times out.
  static constexpr Duration infinite() { return std::chrono::nanoseconds::max(); }

  // The length. An infinite one has the greatest count of nanoseconds.
  constexpr bool is_infinite() const { return length_ == std::chrono::nanoseconds::max(); }
  constexpr std::chrono::nanoseconds nanoseconds() const { return length_; }

  // The moment that is this long after `start`, or `TimePoint::max()` if there is none.
  constexpr TimePoint after(TimePoint start) const {
    return is_infinite() || start > TimePoint::max() - length_ ? TimePoint::max() : start + length_;
  }

 private:
  static constexpr double kCentury = 100 * 365.25 * 24 * 3600;

  std::chrono::nanoseconds length_{0};
};

}  // namespace weft
