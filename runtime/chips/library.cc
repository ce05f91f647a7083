// The parts of the chip library that are not templates.
#include <stdexcept>
#include <string>

#include "runtime/core/base/failure.h"
#include "weft/chips/junction.h"
#include "weft/chips/stream.h"
#include "weft/chips/window.h"

namespace weft {
namespace internal {
namespace {

[[noreturn]] void refuse_event_time() {
  throw std::out_of_range("weft: a value's time is too far from zero for a window. Check its unit");
}

}  // namespace

void check_event_time(std::chrono::duration<double> offset) {
  if (!(std::chrono::abs(offset) < Nanoseconds::max() - std::chrono::seconds(1))) {
    refuse_event_time();
  }
}

WindowShape::WindowShape(const char* chip, Duration window_length, Duration window_step)
    : length(checked_length(chip, "a length", window_length)),
      step(checked_length(chip, "a step", window_step)) {
  constexpr int kMostOverlap = 10'000;
  if (step > length || length / step > kMostOverlap) {
    throw std::invalid_argument("weft: " + std::string(chip) +
                                " needs a step from a ten-thousandth of its length to all of it");
  }
}

Nanoseconds WindowShape::last_start(Nanoseconds time) const {
  if (time > Nanoseconds::max() - 2 * length || time < Nanoseconds::min() + 2 * length) {
    refuse_event_time();
  }
  const Nanoseconds past = time % step;
  return time - past - (past.count() < 0 ? step : Nanoseconds(0));
}

void drop_partitioned(chips::PartitionOptions options, const std::source_location& site) {
  using Ended = chips::PartitionOptions::Ended;
  if (options.ended == Ended::kDrop ||
      (options.ended != Ended::kFail && !first_warning(Warning::kDropped, site))) {
    return;
  }
  const std::string text =
      "weft: the partition at " + place(site) +
      " dropped a value, because its key's chip had ended" +
      (options.ended == Ended::kRestart
           ? ", and so did a fresh one before it read anything"
           : ". PartitionOptions can start that chip afresh (kRestart), or allow this (kDrop)");
  if (options.ended == Ended::kFail) throw StatusError(absl::DataLossError(text));
  warn(text);
}

std::string zip_control(std::size_t inputs) {
  std::string order = "(";
  for (std::size_t i = 0; i < inputs; ++i) order += "in" + std::to_string(i) + " ";
  return order + "out)+";
}

}  // namespace internal

Source<TimePoint> chips::ticks(Duration period) {
  const auto body = [](Duration every, Out<TimePoint> out) -> Task<> {
    const Ticker ticker(every);
    while (internal::has_reader(out)) co_await out.write(co_await ticker.read());
  };
  internal::checked_length("ticks", "a period", period);
  return internal::make_chip<Out<TimePoint>>(
      internal::Label("ticks", "W+").as(internal::Role::kWaitingSource), body, period);
}

}  // namespace weft
