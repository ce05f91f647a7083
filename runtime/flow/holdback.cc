#include "runtime/flow/holdback.h"

#include <algorithm>

namespace weft::internal {
namespace {

bool has_source(std::span<const std::size_t> sources, std::size_t source) {
  return std::ranges::find(sources, source) != sources.end();
}

}  // namespace

Holdback::Lever::Lever(Holdback& holdback, std::size_t merge,
                       weft::vector<Out<std::monostate>> wakes)
    : holdback_(&holdback),
      merge_(merge),
      wakes_(std::move(wakes)),
      ahead_(holdback.merges_[merge].ahead) {}

// A source that is still ahead can be let go only by rule 3, so some merge awaits it.
void Holdback::Lever::apply(std::size_t awaited) {
  if (std::exchange(awaited_, awaited) == awaited && changed_.empty()) return;
  std::vector<std::size_t> to_wake;
  {
    const std::lock_guard hold(holdback_->mutex_);
    const auto consider = [&](std::span<const std::size_t> sources) {
      for (const std::size_t source : sources) {
        if (holdback_->sources_[source].stopped) to_wake.push_back(source);
      }
    };
    Merge& merge = holdback_->merges_[merge_];
    merge.awaited = awaited;
    for (const std::size_t input : changed_) {
      merge.ahead[input] = ahead_[input];
      if (!ahead_[input]) consider(merge.inputs[input].sources);
    }
    for (std::size_t each = 0; each < holdback_->merges_.size(); ++each) {
      consider(holdback_->awaited_by(each));
    }
  }
  changed_.clear();
  // If there is no room, the source has yet to look.
  for (const std::size_t source : to_wake) (void)wakes_[source].try_write({});
}

void Holdback::Lever::close_gate(std::size_t inputs) {
  apply(inputs);
  const std::lock_guard hold(holdback_->mutex_);
  holdback_->merges_[merge_].gated = inputs;
  ++holdback_->closed_gates_;
}

std::optional<std::string> Holdback::Lever::open_gate() {
  std::unique_lock hold(holdback_->mutex_);
  holdback_->merges_[merge_].gated = 0;
  --holdback_->closed_gates_;
  std::optional<std::string> unloaded = holdback_->merges_[merge_].unloaded;
  hold.unlock();
  for (const Out<std::monostate>& wake : wakes_) (void)wake.try_write({});
  return unloaded;
}

bool Holdback::Watch::is_gated() const {
  if (holdback->closed_gates_ == 0) return false;
  const std::lock_guard hold(holdback->mutex_);
  const auto gated = [this](std::size_t it) { return holdback->is_gated(it); };
  const auto goes = [&](std::size_t it) { return !holdback->sources_[it].ended && !gated(it); };
  return std::ranges::any_of(sources, gated) && std::ranges::none_of(sources, goes);
}

bool Holdback::is_gated(std::size_t source) const {
  return std::ranges::any_of(sources_[source].feeds, [this](const auto& it) {
    return it.second < merges_[it.first].gated;
  });
}

std::size_t Holdback::add_source() {
  sources_.emplace_back();
  return active_++;
}

std::size_t Holdback::add_merge(std::vector<Input> inputs) {
  for (std::size_t input = 0; input < inputs.size(); ++input) {
    for (const std::size_t source : inputs[input].sources) {
      sources_[source].feeds.emplace_back(merges_.size(), input);
    }
  }
  std::vector<bool> ahead(inputs.size());
  merges_.push_back({std::move(inputs), std::move(ahead)});
  return merges_.size() - 1;
}

std::span<const std::size_t> Holdback::awaited_by(std::size_t merge) const {
  const Input& input = merges_[merge].inputs[merges_[merge].awaited];
  return input.merge ? awaited_by(*input.merge) : input.sources;
}

std::vector<std::size_t> Holdback::all_awaited_by(std::size_t source) const {
  std::vector<std::size_t> found;
  const auto visit = [&](std::size_t waiter) {
    for (const auto& [merge, input] : sources_[waiter].feeds) {
      const Merge& it = merges_[merge];
      if (!it.ahead[input] && input >= it.gated) continue;
      const std::span<const std::size_t> awaited = awaited_by(merge);
      if (has_source(awaited, waiter)) continue;
      for (const std::size_t other : awaited) {
        if (!has_source(found, other)) found.push_back(other);
      }
    }
  };
  visit(source);
  // NOLINTNEXTLINE(modernize-loop-convert): the vector grows.
  for (std::size_t i = 0; i < found.size(); ++i) visit(found[i]);
  return found;
}

bool Holdback::may_go(std::size_t source) {
  const std::lock_guard hold(mutex_);
  const bool is_loading = std::ranges::any_of(
      sources_[source].feeds, [this](const auto& it) { return merges_[it.first].gated > 0; });
  const auto waits_for_it = [&](std::size_t other) {
    return has_source(all_awaited_by(other), source);
  };
  const bool goes = !is_gated(source) &&
                    (is_loading || std::ranges::all_of(all_awaited_by(source), waits_for_it));
  set_stopped(source, !goes);
  return goes;
}

void Holdback::end(std::size_t source, const std::optional<std::string>& unloaded) {
  const std::lock_guard hold(mutex_);
  for (const auto& [merge, input] : std::exchange(sources_[source].feeds, {})) {
    if (unloaded && input >= merges_[merge].gated) merges_[merge].unloaded = unloaded;
  }
  sources_[source].ended = true;
  set_stopped(source, true);
}

void Holdback::set_stopped(std::size_t source, bool stopped) {
  if (std::exchange(sources_[source].stopped, stopped) != stopped) stopped ? --active_ : ++active_;
}

std::shared_ptr<void> Holdback::note_work(std::size_t source) {
  if (!times_work_) return nullptr;
  Source& it = sources_[source];
  {
    const std::lock_guard hold(mutex_);
    if (it.works++ == 0) it.working_since = now();
  }
  return {&it, [this, &it](void* /*source*/) {
            const std::lock_guard hold(mutex_);
            if (--it.works == 0) it.worked += now() - it.working_since;
          }};
}

std::chrono::nanoseconds Holdback::Watch::time_at_work() const {
  const std::lock_guard hold(holdback->mutex_);
  const TimePoint time = now();
  std::chrono::nanoseconds total = {};
  for (const std::size_t source : sources) {
    const Source& it = holdback->sources_[source];
    total += it.worked + (it.works > 0 ? time - it.working_since : TimePoint::duration());
  }
  return total;
}

}  // namespace weft::internal
