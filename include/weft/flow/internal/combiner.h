// The router of a window whose aggregator is exact.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "weft/flow/internal/panes.h"

namespace weft::internal {

// Before the shuffle: combines a batch's values of one key and pane, for as long as that pays.
template <typename A>
class Combiner final : public Stage {
 public:
  // It is `ordered` under a seed.
  Combiner(A aggregation, const Grid& grid, bool ordered)
      : panes_(std::move(aggregation), grid), ordered_(ordered) {}

  Batch* run(Batches in, Front& /*front*/) override {
    constexpr int kRoundsBetweenTries = 64;
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<typename A::Value>::of(*in.front());
    out_.clear();
    if (rounds_to_skip_ > 0) {
      --rounds_to_skip_;
      out_.fill(batch.size(), kAnyBytes, [&](std::size_t row) {
        Partial<A> partial(key_of(panes_.how.key_function, batch[row]), panes_.how.start());
        panes_.how.aggregator.add(partial.second, batch[row]);
        return partial;
      });
      out_.times.swap(batch.times);
    } else {
      panes_.add(batch);
      for (; !panes_.open.empty(); panes_.erase_first()) {
        auto& [start, pane] = *panes_.open.begin();
        take_entries(pane);
        out_.times.resize(out_.size(), start);
      }
      if (kMayHaveHeap<Partial<A>>) out_.row_bytes = batch.bytes() / out_.size();
      if (2 * out_.size() > batch.size() && batch.size() >= 256)
        rounds_to_skip_ = kRoundsBetweenTries;
    }
    out_.groups.resize(out_.size());
    std::uint8_t* group = out_.groups.data();
    for (const auto& cell : out_.cells) *group++ = group_of(cell.value.first);
    return &out_;
  }

 private:
  void take_entries(typename Panes<A>::Pane& pane) {
    const auto take = [this](auto& entry) { out_.add({entry.first, std::move(entry.second)}); };
    if (!ordered_) return pane.for_each_map([&](auto& map) { std::ranges::for_each(map, take); });
    Ranking ranking;
    ranking.list(pane, /*ordered=*/true);
    for (const Ranking::Rank& rank : ranking.ranks) {
      take(*static_cast<typename Panes<A>::Pane::value_type*>(rank.entry));
    }
  }

  Panes<A> panes_;
  const bool ordered_;
  int rounds_to_skip_ = 0;
  BatchOf<Partial<A>> out_;
};

}  // namespace weft::internal
