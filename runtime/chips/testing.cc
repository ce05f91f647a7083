// One fibre stands at the far end of every pin, so the order in which it is served is the chip's
// own.
#include "weft/chips/testing.h"

#include <algorithm>
#include <chrono>
#include <random>

#include "absl/strings/str_join.h"
#include "runtime/chips/recipe.h"
#include "weft/core/core.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

constexpr std::uint64_t kSeeds = 8;
constexpr std::size_t kMostEvents = 1000;

struct Trace {
  std::vector<std::string> events;
  bool ended = false;
  bool ended_by_itself = false;
  absl::Status status;
};

Task<> run_chip(Task<> chip, std::stop_token stop, const Rig* rig, Trace* trace) {
  ScopeOptions options;
  options.stop_token = stop;
  const absl::Status status = co_await scope(std::move(chip), std::move(options));
  if (stop.stop_requested()) co_return;
  trace->status = status;
  trace->ended = true;
  trace->ended_by_itself = std::ranges::none_of(rig->probes, &Probe::exhausted);
}

Task<> observe(RecipePtr recipe, Rig* rig, std::uint64_t seed, Trace* trace) {
  constexpr std::chrono::nanoseconds kPatience = std::chrono::hours(24);
  const std::stop_source stop;
  spawn(run_chip(start_recipe(recipe, rig->pins), stop.get_token(), rig, trace));
  std::minstd_rand random(seed + 1);
  // Virtual time moves only when the chip has come to rest.
  for (std::chrono::nanoseconds pause{1};
       pause < kPatience && !trace->ended && trace->events.size() < kMostEvents; pause *= 2) {
    co_await sleep_for(pause);
    const std::size_t start = random();
    for (std::size_t i = 0; i < rig->probes.size() && !trace->ended; ++i) {
      const std::size_t pin = (start + i) % rig->probes.size();
      if (!rig->probes[pin]->poke()) continue;
      trace->events.push_back(recipe->pins[pin].name);
      pause = std::chrono::nanoseconds(1);
      break;
    }
  }
  stop.request_stop();
}

}  // namespace

absl::Status verify_recipe(const RecipePtr& recipe, const std::function<void(Rig&)>& make_rig) {
  const absl::StatusOr<ControlType> type = ControlType::of(ChipAccess::wrap<Chip<>>(recipe));
  if (!type.ok()) return type.status();
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    Rig rig;
    Trace trace;
    make_rig(rig);
    absl::Status status =
        run(observe(recipe, &rig, seed, &trace), {.seed = seed, .virtual_time = true});
    status.Update(trace.status);
    if (!status.ok()) return status;

    const auto first = [&](std::size_t count) {
      return absl::StrJoin(trace.events.begin(),
                           trace.events.begin() + static_cast<std::ptrdiff_t>(count), " ");
    };
    const std::string all = first(trace.events.size());
    if (!type->allows(all)) {
      std::size_t count = 1;
      while (type->allows(first(count))) ++count;
      return absl::FailedPreconditionError(
          "weft: the chip's control type does not allow what it did: " + first(count));
    }
    if (trace.ended_by_itself && !type->may_end_after(all)) {
      return absl::FailedPreconditionError(
          "weft: the chip ended where its control type goes on, after: " + all);
    }
  }
  return absl::OkStatus();
}

}  // namespace weft::internal
