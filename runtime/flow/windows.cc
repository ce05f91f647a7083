// The kinds of window and interval, and the checks of their arguments.
#include "weft/flow/windows.h"

#include <stdexcept>

#include "weft/core/internal/text.h"
#include "weft/flow/joins.h"

namespace weft {
namespace internal {
namespace {

void check_unit(Nanos span, Nanos unit) {
  if (span % unit == 0) return;
  throw std::invalid_argument(
      "weft: a window's edges, gap or early results do not fall on whole numbers of the flow's "
      "unit "
      "of time, which is " +
      std::to_string(unit) + " ns. Give flow::timed a finer type of time");
}

flow::Windows in_zone(const std::string& zone, Calendar calendar) {
  // Another machine would take these for other zones.
  const bool is_local = zone == "localtime" || zone.starts_with('/') || zone.starts_with("file:");
  if (is_local || !absl::LoadTimeZone(zone, &calendar.zone)) {
    throw std::invalid_argument("weft: there is no time zone named " + quoted(zone) +
                                ". Give one such as \"Europe/Paris\" or \"UTC\", and see that the "
                                "tzdata package is installed");
  }
  return WindowsAccess::make(1, 1, calendar);
}

}  // namespace

Triggers checked_triggers(const flow::WindowOptions& options) {
  return {options.early.is_infinite()
              ? 0
              : checked_span("the time between early results", options.early),
          checked_span("a grace", options.grace, /*may_be_zero=*/true)};
}

void describe_windows(KeyedOperator& op, const flow::Windows& windows, const Triggers& triggers,
                      Nanos unit, bool is_steady) {
  using enum Lateness::Needs;
  const std::optional<Grid> grid = WindowsAccess::grid(windows);
  const Nanos gap = WindowsAccess::gap(windows);
  if (is_steady && grid && grid->is_calendar()) {
    throw std::invalid_argument(
        "weft: days, weeks and months need times of day, and the steady clock has none. Give "
        "flow::timed a function that returns a time of the system's clock");
  }
  check_unit(grid ? grid->grain() : gap, unit);
  check_unit(triggers.early, unit);
  op.terms += " in " + (grid ? grid->terms() : "sessions with a gap of " + span_text(gap));
  op.format_1_shape = [spans = grid ? grid->format_1_shape() : std::to_string(gap) + "/0",
                       rest = std::move(op.format_1_shape)] { return spans + ' ' + rest(); };
  Lateness& it = op.lateness;
  it.triggers = triggers.early > 0 || triggers.grace > 0;
  it.writes_stragglers = triggers.grace > 0;
  // An earlier run may have had less grace.
  it.needs = !grid || triggers.grace > 0 ? kMarksToJudge : grid->tumbles() ? kNothing : kMarks;
  if (!grid) return;
  it.terms = grid->terms() + ' ' + std::to_string(triggers.grace);
  it.deadline = [own = *grid, triggers](Nanos time) {
    return plus(own.last_end_with(time), triggers.grace);
  };
}

void refuse_window_past_last_time() {
  throw std::out_of_range(
      "weft: a window ends after the last time that the flow's type of time can hold. Give "
      "flow::timed a wider type");
}

Reach checked_reach(const flow::Interval& interval) {
  return {checked_span("an interval", interval.before, /*may_be_zero=*/true),
          checked_span("an interval", interval.after, /*may_be_zero=*/true),
          checked_span("a grace", interval.grace, /*may_be_zero=*/true), 1};
}

// An outer join's timers depend on its grace and unit.
std::string interval_terms(const Reach& reach, const Outer& outer) {
  std::string terms = span_text(reach.before) + " before and " + span_text(reach.after) + " after";
  if (!outer.left && !outer.right) return terms;
  return (!outer.right  ? "left, "
          : !outer.left ? "right, "
                        : "full, ") +
         terms + ", with a grace of " + span_text(reach.grace) + ", in units of " +
         span_text(reach.unit);
}

}  // namespace internal

flow::Windows flow::Windows::offset(std::chrono::nanoseconds by) const {
  using namespace std::chrono_literals;
  if (step_ == 0) throw std::invalid_argument("weft: sessions have no offset");
  if (calendar_.unit != internal::Calendar::Unit::kNone &&
      (by > 24h || by < -24h || by % 1s != 0s)) {
    throw std::invalid_argument(
        "weft: the offset of days, weeks or months must be whole seconds, and at most a day");
  }
  Windows shifted = *this;
  shifted.offset_ = by.count();
  return shifted;
}

flow::Windows flow::sliding(Duration length, Duration step) {
  using namespace internal;
  constexpr Nanos kMostOverlap = 10'000;
  const Nanos whole = checked_span("a window's length", length);
  const Nanos part = checked_span("a window's step", step);
  if (part > whole || whole / part > kMostOverlap) {
    throw std::invalid_argument(
        "weft: flow::sliding needs a step from a ten-thousandth of its length to all of it");
  }
  return WindowsAccess::make(whole, part);
}

flow::Windows flow::days(const std::string& zone) {
  return internal::in_zone(zone, {internal::Calendar::Unit::kDay});
}

flow::Windows flow::weeks(const std::string& zone, std::chrono::weekday first) {
  if (!first.ok()) throw std::invalid_argument("weft: flow::weeks was given no day of the week");
  return internal::in_zone(zone, {internal::Calendar::Unit::kWeek,
                                  static_cast<absl::Weekday>(first.iso_encoding() - 1)});
}

flow::Windows flow::months(const std::string& zone) {
  return internal::in_zone(zone, {internal::Calendar::Unit::kMonth});
}

flow::Windows flow::sessions(Duration gap) {
  return internal::WindowsAccess::make(internal::checked_span("a session's gap", gap), 0);
}

}  // namespace weft
