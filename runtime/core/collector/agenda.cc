#include "runtime/core/collector/agenda.h"

#include <algorithm>
#include <iterator>
#include <memory>
#include <new>
#include <span>
#include <tuple>

#include "runtime/core/collector/pass.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

struct Reminder final : Chore {
  bool advance(Worker& /*worker*/) noexcept override { return false; }
};

}  // namespace

void Agenda::remind(ActiveSet& set) {
  std::unique_ptr<Chore> reminder = std::make_unique<Reminder>();
  set.post(reminder);
}

bool Agenda::advance(Worker& worker) noexcept {
  constexpr int kMostMisses = 8;
  for (; knot_ < starts_.size(); ++knot_, rounds_ = 0) {
    if (worker.set().settling() || worker.set().has_arrivals()) return true;
    const std::size_t end = knot_ + 1 < starts_.size() ? starts_[knot_ + 1] : seeds_.size();
    std::span<Seed> seeds = std::span(seeds_).first(end).subspan(starts_[knot_]);
    const auto key = [](const Seed& seed) {
      return std::tuple(seed.channel, seed.side, seed.buffer);
    };
    try {
      std::ranges::sort(seeds, {}, key);
      std::vector<Seed> distinct;
      std::ranges::unique_copy(seeds, std::back_inserter(distinct), {}, key);
      const PassResult result =
          run_pass({.seeds = distinct}, {.rounds = rounds_, .follow_up = false});
      if (result.acted > 0) {
        ++rounds_;
        misses_ = 0;
        return true;
      }
      if (result.holders > 0 && ++misses_ < kMostMisses) return true;
    } catch (const std::bad_alloc&) {
      return false;  // It only saves time.
    }
  }
  return false;
}

}  // namespace weft::internal
