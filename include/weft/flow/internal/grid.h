// Where the windows of a flow lie, unless they are sessions. Time is cut into *panes*, so that each
// window is a whole number of them.
#pragma once

#include <cstdint>
#include <string>

#include "absl/time/time.h"
#include "weft/flow/internal/times.h"

namespace weft::internal {

// From `start` up to, but not including, `end`.
struct TimeSpan {
  Nanos start = 0;
  Nanos end = 0;
};

struct Calendar {
  enum class Unit : std::uint8_t { kNone, kDay, kWeek, kMonth };

  Unit unit = Unit::kNone;
  absl::Weekday first_day = absl::Weekday::monday;  // Of a week.
  absl::TimeZone zone = {};
};

// Each thread needs its own copy.
class Grid {
 public:
  // Those of `length` that start at `offset` after each multiple of `step`; or else, by the clocks
  // of the calendar's zone, after the start of each of its units. Then the first two are 1.
  Grid(Nanos length, Nanos step, Nanos offset, const Calendar& calendar);

  bool is_calendar() const { return calendar_.unit != Calendar::Unit::kNone; }
  bool tumbles() const { return length_ == step_; }

  const TimeSpan& pane_at(Nanos time) const {
    if (time < last_.start || time >= last_.end) {
      const Nanos start = floor_to(time - offset_, pane_) + offset_;
      last_ = is_calendar() ? find_in_calendar(time) : TimeSpan{start, start + pane_};
    }
    return last_;
  }

  // Of the last window that ends by then, the first that ends after, and the last that has it.
  Nanos end_by(Nanos time) const {
    return tumbles() ? pane_at(time).start : start_by(time - length_) + length_;
  }
  Nanos end_after(Nanos time) const { return tumbles() ? pane_at(time).end : end_by(time) + step_; }
  Nanos last_end_with(Nanos time) const {
    return tumbles() ? pane_at(time).end : start_by(time) + length_;
  }

  Nanos start_of(Nanos end) const { return is_calendar() ? pane_at(end - 1).start : end - length_; }

  // A unit of time must divide this, to express every edge.
  Nanos grain() const;
  std::string terms() const;
  std::string format_1_shape() const;

 private:
  Nanos start_by(Nanos time) const { return floor_to(time - offset_, step_) + offset_; }
  TimeSpan find_in_calendar(Nanos time) const;

  Nanos length_;
  Nanos step_;
  Nanos pane_;
  Nanos offset_;
  Calendar calendar_;
  mutable TimeSpan last_;
};

}  // namespace weft::internal
