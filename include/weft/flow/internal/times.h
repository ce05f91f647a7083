// Users' event times, as nanoseconds and back.
#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <limits>
#include <ratio>
#include <string>
#include <type_traits>

#include "absl/time/time.h"
#include "weft/core/clock.h"
#include "weft/flow/internal/batch.h"

namespace weft::internal {

// About 255 years, which leaves room to add any length. A time beyond it becomes it.
inline constexpr Nanos kFurthestTime = 7 * (Nanos{1} << 60);

[[noreturn]] void refuse_window_past_last_time();

// `from_nanos` gives the latest time that is not after its argument. `edge` is for a window's start
// and end: it gives the earliest that is not before, or the nearest in floating point.
template <typename Time>
struct TimeCodec;

template <typename Rep, typename Period>
struct TimeCodec<std::chrono::duration<Rep, Period>> {
  using Time = std::chrono::duration<Rep, Period>;
  using Scale = std::ratio_divide<Period, std::nano>;
  static constexpr bool kWhole = std::is_integral_v<Rep> && Scale::den == 1;
  static constexpr Nanos kUnit = kWhole ? Scale::num : 1;

  static Nanos to_nanos(Time time) {
    if constexpr (kWhole && std::is_signed_v<Rep>) {
      return std::clamp<Nanos>(time.count(), -kFurthestTime / kUnit, kFurthestTime / kUnit) * kUnit;
    } else if constexpr (std::is_integral_v<Rep>) {
      return static_cast<Nanos>(std::clamp<Wide>(
          divide_down(Wide{time.count()} * Scale::num, Scale::den), -kFurthestTime, kFurthestTime));
    } else {
      const long double nanos = static_cast<long double>(time.count()) * Scale::num / Scale::den;
      if (!(nanos < kFurthestTime)) return kFurthestTime;  // Or it is not a number.
      return nanos > -kFurthestTime ? std::llrint(nanos) : -kFurthestTime;
    }
  }

  static Time from_nanos(Nanos nanos) {
    if constexpr (kWhole) {
      return std::chrono::floor<Time>(std::chrono::nanoseconds(nanos));
    } else if constexpr (std::is_integral_v<Rep>) {
      const Wide count = first_count_from(nanos);
      const bool is_after = divide_down(count * Scale::num, Scale::den) > nanos;
      return Time(static_cast<Rep>(count - (is_after ? 1 : 0)));
    } else {
      const Time nearest = edge(nanos);
      if (to_nanos(nearest) <= nanos) return nearest;
      return Time(std::nextafter(nearest.count(), std::numeric_limits<Rep>::lowest()));
    }
  }

  // A window that starts before the type's first time is said to start then.
  static Time edge(Nanos nanos) {
    if constexpr (std::is_integral_v<Rep>) {
      const Wide count = first_count_from(nanos);
      if (count > std::numeric_limits<Rep>::max()) refuse_window_past_last_time();
      return Time(static_cast<Rep>(std::max<Wide>(count, std::numeric_limits<Rep>::min())));
    } else {
      return Time(static_cast<Rep>(static_cast<long double>(nanos) * Scale::den / Scale::num));
    }
  }

 private:
  __extension__ using Wide = __int128;

  static Wide divide_down(Wide a, Wide b) { return a / b - (a % b < 0 ? 1 : 0); }
  static Wide first_count_from(Nanos nanos) {
    if constexpr (kWhole) return nanos / kUnit + (nanos % kUnit > 0 ? 1 : 0);  // Much quicker.
    return -divide_down(-Wide{nanos} * Scale::den, Scale::num);
  }
};

template <typename Clock, typename Since>
struct TimeCodec<std::chrono::time_point<Clock, Since>> {
  using Time = std::chrono::time_point<Clock, Since>;
  static constexpr Nanos kUnit = TimeCodec<Since>::kUnit;

  static Nanos to_nanos(Time time) { return TimeCodec<Since>::to_nanos(time.time_since_epoch()); }
  static Time from_nanos(Nanos nanos) { return Time(TimeCodec<Since>::from_nanos(nanos)); }
  static Time edge(Nanos nanos) { return Time(TimeCodec<Since>::edge(nanos)); }
};

template <>
struct TimeCodec<absl::Duration> {
  static constexpr Nanos kUnit = 1;

  static Nanos to_nanos(absl::Duration time) {
    return std::clamp(absl::ToInt64Nanoseconds(time), -kFurthestTime, kFurthestTime);
  }
  static absl::Duration from_nanos(Nanos nanos) { return absl::Nanoseconds(nanos); }
  static absl::Duration edge(Nanos nanos) { return from_nanos(nanos); }
};

template <>
struct TimeCodec<absl::Time> {
  static constexpr Nanos kUnit = 1;

  static Nanos to_nanos(absl::Time time) {
    return std::clamp(absl::ToUnixNanos(time), -kFurthestTime, kFurthestTime);
  }
  static absl::Time from_nanos(Nanos nanos) { return absl::FromUnixNanos(nanos); }
  static absl::Time edge(Nanos nanos) { return from_nanos(nanos); }
};

template <typename Time>
concept EventTime = requires { TimeCodec<Time>::kUnit; };

// For a timer, whose function may check that its time has come.
template <typename Time>
Nanos nanos_not_before(Time time) {
  const Nanos nanos = TimeCodec<Time>::to_nanos(time);
  if constexpr (TimeCodec<Time>::kUnit > 1) return nanos;
  return nanos < kFurthestTime && TimeCodec<Time>::from_nanos(nanos) < time ? nanos + 1 : nanos;
}

// Throws `std::invalid_argument`, naming `what`, if it is over 30 years; or zero, unless it may be.
Nanos checked_span(const char* what, Duration span, bool may_be_zero = false);

// Such as "1m30s".
std::string span_text(Nanos span);

// The two ends of time stay as they are, and nothing passes them.
inline Nanos plus(Nanos time, Nanos span) {
  Nanos sum = 0;
  if (time == kNoTime || time == kEndOfTime) return time;
  return !__builtin_add_overflow(time, span, &sum) ? sum : span < 0 ? kNoTime : kEndOfTime;
}

inline Nanos floor_to(Nanos time, Nanos step) {
  const Nanos past = time % step;
  return time - past - (past < 0 ? step : 0);
}

// The time of a window's result: the last before its end that `Time` can express.
template <typename Time>
Nanos last_moment(Nanos end) {
  return floor_to(end - 1, TimeCodec<Time>::kUnit);
}

// The watermark after windows, which must not pass the last moment of one that is still open.
template <typename Time>
Nanos in_whole_units(Nanos watermark) {
  if (watermark == kNoTime || watermark == kEndOfTime) return watermark;
  return floor_to(watermark, TimeCodec<Time>::kUnit);
}

}  // namespace weft::internal
