#include "weft/flow/internal/grid.h"

#include <chrono>
#include <numeric>
#include <sstream>

namespace weft::internal {

Grid::Grid(Nanos length, Nanos step, Nanos offset, const Calendar& calendar)
    : length_(length),
      step_(step),
      pane_(std::gcd(length, step)),
      offset_(offset),
      calendar_(calendar) {
  if (!is_calendar()) offset_ = (offset % step + step) % step;
}

TimeSpan Grid::find_in_calendar(Nanos time) const {
  using enum Calendar::Unit;
  const Calendar& it = calendar_;
  const absl::CivilDay today = absl::ToCivilDay(absl::FromUnixNanos(time), it.zone);
  // Of the window that is `count` after today's. If that time is skipped or comes twice, it is the
  // first moment that is no earlier.
  const auto start = [&](std::int64_t count) {
    const absl::CivilDay day = it.unit == kDay ? today + count
                               : it.unit == kWeek
                                   ? absl::PrevWeekday(today + 1, it.first_day) + 7 * count
                                   : absl::CivilDay(absl::CivilMonth(today) + count);
    return absl::ToUnixNanos(
        absl::FromCivil(absl::CivilSecond(day) + offset_ / std::nano::den, it.zone));
  };
  std::int64_t count = 0;
  while (start(count) > time) --count;
  while (start(count + 1) <= time) ++count;
  return {start(count), start(count + 1)};
}

Nanos Grid::grain() const {
  constexpr std::chrono::nanoseconds kBetweenZones = std::chrono::minutes(15);
  return std::gcd(is_calendar() ? kBetweenZones.count() : pane_, offset_);
}

std::string Grid::terms() const {
  using enum Calendar::Unit;
  std::ostringstream text;
  if (!is_calendar()) {
    text << "windows of " << span_text(length_) << (tumbles() ? "" : " every " + span_text(step_));
  } else if (calendar_.unit == kWeek) {
    text << "weeks from " << calendar_.first_day << " of " << calendar_.zone.name();
  } else {
    text << (calendar_.unit == kDay ? "days of " : "months of ") << calendar_.zone.name();
  }
  return text.str() + (offset_ == 0 ? "" : " with an offset of " + span_text(offset_));
}

std::string Grid::format_1_shape() const {
  if (is_calendar() || offset_ != 0) return terms();
  return std::to_string(length_) + '/' + std::to_string(step_);
}

}  // namespace weft::internal
