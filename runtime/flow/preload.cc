#include "runtime/flow/preload.h"

#include <algorithm>
#include <chrono>
#include <map>
#include <stdexcept>

#include "runtime/core/base/failure.h"
#include "runtime/flow/toolbox.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

constexpr Duration kSilenceToWarnOf = std::chrono::seconds(5);

const MergeOperator* preloading(const Outline::Entry* merge) {
  const auto* const op = merge != nullptr ? merge->op().as<MergeOperator>() : nullptr;
  const bool waits =
      op != nullptr && op->side_inputs > 0 && op->loaded_after.nanoseconds().count() > 0;
  return waits ? op : nullptr;
}

}  // namespace

std::optional<Preload> Preload::of(
    const Outline& outline, const Outline::Entry& entry,
    const std::function<Holdback::Watch(const std::set<std::size_t>& sources)>& watch) {
  const Outline::Entry* const merge = outline.merge_of(entry);
  const MergeOperator* const op = preloading(merge);
  if (op == nullptr) return std::nullopt;
  const auto can_tell = [&](std::size_t source) {
    const SourceOperator& it = *outline.entries[source].op().as<SourceOperator>();
    return it.chip == nullptr && (it.path.empty() || !is_special(it.path));
  };
  Preload preload;
  preload.name_ = entry.name;
  preload.loaded_after_ = op->loaded_after;
  std::set<std::size_t> unsure;
  for (std::size_t input = Outline::main_inputs_of(*merge).size(); input < merge->inputs.size();
       ++input) {
    const std::set<std::size_t>& sources = outline.entries[merge->inputs[input]].sources;
    preload.loading_.push_back({input, std::ranges::all_of(sources, can_tell)});
    if (!preload.loading_.back().can_tell) unsure.insert(sources.begin(), sources.end());
  }
  if (!unsure.empty()) preload.silence_.emplace(watch(unsure));
  return preload;
}

Duration Preload::patience() const {
  return loaded_after_.is_infinite() && !has_warned_ ? kSilenceToWarnOf : loaded_after_;
}

TimePoint Preload::begin_wait() {
  if (std::ranges::all_of(loading_, &Side::can_tell) || patience().is_infinite()) silence_.reset();
  return silence_ ? now() + silence_->begin_step(patience().nanoseconds()) : TimePoint::max();
}

std::optional<std::size_t> Preload::awaited(const InputTurns& turns, const Gatherers& inputs) {
  std::erase_if(loading_, [&](const Side& it) { return turns.has_caught_up(inputs, it.input); });
  const bool is_silent = silence_ && silence_->length() >= patience().nanoseconds() &&
                         !std::ranges::all_of(loading_, &Side::can_tell);
  if (is_silent && loaded_after_.is_infinite()) {
    has_warned_ = true;
    warn(
        "weft: operator " + quoted(name_) +
        " is holding its flow back until its table or broadcast is loaded, and a chip or pipe says "
        "that only by ending. If that is to go on, set loaded_after in the options");
  } else if (is_silent) {
    std::erase_if(loading_, [](const Side& it) { return !it.can_tell; });
  }
  return loading_.empty() ? std::nullopt : std::optional(loading_.front().input);
}

std::set<std::size_t> awaited_sources(const Outline& outline) {
  std::map<std::size_t, std::set<std::size_t>> waits;  // However indirectly.
  std::set<std::size_t> all;
  for (const Outline::Entry& entry : outline.entries) {
    const Outline::Entry* const merge = outline.merge_of(entry);
    if (preloading(merge) == nullptr) continue;
    std::set<std::size_t> main;
    std::set<std::size_t> side;
    for (std::size_t input = 0; input < merge->inputs.size(); ++input) {
      const Outline::Entry& feeder = outline.entries[merge->inputs[input]];
      if (input < Outline::main_inputs_of(*merge).size()) {
        main.insert(feeder.main_sources.begin(), feeder.main_sources.end());
      } else {
        side.insert(feeder.sources.begin(), feeder.sources.end());
      }
    }
    all.insert(side.begin(), side.end());
    for (const std::size_t source : std::set(side))
      side.insert(waits[source].begin(), waits[source].end());
    if (std::ranges::find_first_of(main, side) != main.end()) {
      throw std::invalid_argument(
          "weft: operator " + quoted(entry.name) +
          " cannot load its table or broadcast first, since that depends on a source of the flow "
          "that is to wait for it. Give it a source of its own; or set loaded_after to zero, and "
          "nothing waits");
    }
    for (const std::size_t source : main) waits.try_emplace(source);
    for (auto& [source, awaited] : waits) {
      if (main.contains(source) || std::ranges::find_first_of(awaited, main) != awaited.end()) {
        awaited.insert(side.begin(), side.end());
      }
    }
  }
  return all;
}

}  // namespace weft::internal
