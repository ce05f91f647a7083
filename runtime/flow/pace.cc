#include "runtime/flow/pace.h"

#include <utility>

namespace weft::internal {
namespace {

// With more than one on the way, the workers can be at different steps.
constexpr std::size_t kFewestRounds = 2;
constexpr std::size_t kMostRounds = 6;

}  // namespace

Pace::Pace(const Limits& limits, const Holdback& holdback, const ValueSize& value_size,
           const Meters& meters)
    : limits_(limits), holdback_(&holdback), value_size_(&value_size), meters_(&meters) {}

// Many sources keep the workers busy with a round each.
std::size_t Pace::most_rounds() const {
  const std::size_t active = std::max<std::size_t>(1, holdback_->active());
  return std::clamp<std::size_t>(4 * kMostRounds / active, 1, kMostRounds);
}

flow::Request Pace::next_round() const {
  constexpr std::size_t kMostGrowth = 4;
  const Sizes& sizes = limits_.sizes;
  const std::size_t rounds = std::max<std::size_t>(1, holdback_->active()) * most_rounds();
  const std::size_t bytes = std::min(sizes.lanes * sizes.round_bytes, sizes.flight_bytes / rounds);
  const std::size_t fitting =
      std::min(sizes.lanes * sizes.round_values,
               bytes / std::max(value_size_->get(), meters_->growth_for_a_value()));
  const auto in_time = static_cast<std::size_t>(std::min(in_goal_ / kFewestRounds, 1e9));
  const std::size_t values = std::min({fitting, in_time, kMostGrowth * proven_});
  return {std::max({values, sizes.lanes, limits_.least_round}), bytes, sizes.lanes};
}

bool Pace::has_room() {
  while (!sent_.empty() && sent_.front().receipt.ended()) settle(/*seen_to_arrive=*/false);
  if (sent_.size() >= most_rounds()) return false;
  return sent_.size() < kFewestRounds ||
         static_cast<double>((sent_.size() + 1) * next_round().values) <= in_goal_;
}

Task<> Pace::wait() {
  co_await sent_.front().receipt.next();
  settle(/*seen_to_arrive=*/true);
}

Out<std::monostate> Pace::note_sent(std::size_t values) {
  auto [in, out] = channel<std::monostate>();
  std::size_t queue = values;
  for (const Sent& earlier : sent_) queue += earlier.values;
  sent_.push_back({std::move(in), now(), values, queue});
  return std::move(out);
}

// One that arrived while the source was busy or waiting for input may have been much quicker.
void Pace::settle(bool seen_to_arrive) {
  const Sent& oldest = sent_.front();
  const std::chrono::nanoseconds took = std::max(now() - oldest.time, TimePoint::duration(1));
  const double in_goal = static_cast<double>(oldest.queue) *
                         static_cast<double>(limits_.goal.count()) /
                         static_cast<double>(took.count());
  in_goal_ = seen_to_arrive ? in_goal : std::max(in_goal_, in_goal);
  proven_ = std::max(proven_, oldest.values);
  sent_.erase(sent_.begin());
}

}  // namespace weft::internal
