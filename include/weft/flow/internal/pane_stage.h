// Tumbling, sliding and calendar windows.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "weft/flow/internal/panes.h"
#include "weft/flow/internal/window_stage.h"

namespace weft::internal {

template <typename A>
class PaneStage final : public WindowStageOf<A> {
  using Base = WindowStageOf<A>;
  using Base::closed_, Base::early_, Base::out_, Base::reached_;
  using Key = typename A::Key;
  using State = typename A::State;
  using Pane = typename Panes<A>::Pane;
  using Times = TimeCodec<typename A::Time>;
  // The panes of a sliding window, merged, with how many each key is in.
  struct Sliding : HashMap<Key, std::pair<State, std::uint32_t>> {
    void for_each_map(auto visit) { visit(*this); }
  };
  static constexpr bool kSubtracts =
      requires(typename A::Aggregator it, State state) { it.subtract(state, state); };

 public:
  PaneStage(A aggregation, const Grid& grid, const Triggers& triggers, const StageSetup& setup)
      : Base(triggers, 0, setup),
        panes_(std::move(aggregation), grid, setup.saving),
        combined_(A::kExact && setup.combined),
        ordered_(setup.ordered) {}

  StateSize measure() const override {
    StateSize size;
    measure_heap(panes_.open, size);
    measure_heap(sliding_, size);
    early_.measure(size);
    return size;
  }

  static std::vector<TableType> tables() {
    return {table_type<Key, State>("windows"), Base::Early::type("early")};
  }

  // `sliding_` is not saved, since it follows from the panes.
  void visit_tables(const TableVisitor& visit) override {
    for (auto& [start, pane] : panes_.open) visit({0, start}, pane);
    visit({1}, early_.table);
  }
  AnyTable* table_to_fill(TableId id) override {
    return id.type == 0 ? static_cast<AnyTable*>(&panes_.at(id.span)) : &early_.table;
  }
  void note_filled(TableId id) override {
    if (id.type == 0 && panes_.at(id.span).size() == 0) panes_.open.erase(id.span);
  }

  void restore(Nanos watermark, std::string_view position) override {
    this->restore_times(watermark, position);
    if (watermark != kNoTime) note_written(grid().end_by(watermark));
    for (auto& [start, pane] : panes_.open) {
      if (grid().pane_at(start).start != start) {
        Loader::refuse("a saved window starts where none does now, as its time zone has changed");
      }
      if (is_in_sliding(start)) add_to_sliding(pane);
    }
  }

  // A lane whose last window was earlier than another's had no pane in between.
  Nanos load_format_1(Loader& loader, Peers peers) override {
    const auto written = loader.next<Nanos>();
    if constexpr (A::kSavable) {
      for (std::size_t panes = loader.count(); panes > 0; --panes) {
        const auto start = loader.next<Nanos>();
        for (std::size_t keys = loader.count(); keys > 0; --keys) {
          const auto key = loader.next<Key>();
          auto& pane = owner_of<PaneStage>(key, peers).panes_.at(start);
          loader(pane.change(key, [] { return State(); })->second);
        }
      }
    }
    return written;
  }

  void answer(const Query& query) override {
    const Key& key = query.key_as<Key>();
    auto& results = query.answer_as<std::vector<typename A::Result>>();
    std::vector<Nanos> starts;
    for (auto& [start, pane] : panes_.open) {
      if (pane.find(key)) starts.push_back(start);
    }
    for_windows_with(starts, std::max(written_, writing_), [&](Nanos end) {
      results.push_back(result(key, end, flow::ResultKind::kOnTime));
    });
  }

 private:
  const Grid& grid() const { return panes_.grid; }

  void add_all(Batch& batch) override { combined_ ? add_partials(batch) : panes_.add(batch); }

  void add_partials(Batch& batch) {
    auto* const cells = BatchOf<Partial<A>>::of(batch).cells.data();
    const auto key_at = [cells](std::size_t row) -> const auto& { return cells[row].value.first; };
    panes_.for_each_row(
        batch, key_at, [this, cells](auto& pane, std::size_t row) __attribute__((always_inline)) {
          Partial<A>& partial = cells[row].value;
          const auto entry =
              pane.change(std::move(partial.first), [this] { return panes_.how.start(); });
          panes_.how.aggregator.merge(entry->second, partial.second);
        });
  }

  bool add(const typename A::Value& value, Nanos time, const Position& position) override {
    A& how = panes_.how;
    const Nanos last_end = time < reached_ ? grid().last_end_with(time) : kEndOfTime;
    const Nanos closed = closed_.at(reached_);
    if (last_end <= closed) return false;
    decltype(auto) key = key_of(how.key_function, value);
    const Nanos start = grid().pane_at(time).start;
    bool fresh = false;
    const auto entry = panes_.at(start).change(key, [&] { return fresh = true, how.start(); });
    how.aggregator.add(entry->second, value);
    if (is_in_sliding(start)) {
      auto& [state, panes] = in_sliding(key);
      how.aggregator.add(state, value);
      panes += fresh ? 1 : 0;
    }
    if (last_end > reached_) this->note_change(key, time, start);
    for (Nanos end = std::max(time, closed); end < written_;) {
      end = grid().end_after(end);
      if (end > last_end) break;
      write(key, end, flow::ResultKind::kUpdated, position);
    }
    return true;
  }

  void write_early(const Key& key, const typename Base::Changes& changes,
                   const Position& position) override {
    for_windows_with(changes, written_,
                     [&](Nanos end) { write(key, end, flow::ResultKind::kEarly, position); });
  }

  // Calls `visit(end)` for each that has any of those panes, and ends after `after`.
  template <typename Visit>
  void for_windows_with(const std::vector<Nanos>& panes, Nanos after, Visit visit) {
    for (const Nanos start : panes) {
      const Nanos last = grid().last_end_with(start);
      for (after = std::max(after, start); after < last;) visit(after = grid().end_after(after));
    }
  }

  // Of a window that has the key.
  typename A::Result result(const Key& key, Nanos end, flow::ResultKind kind) {
    A& how = panes_.how;
    const Nanos start = grid().start_of(end);
    State state = how.start();
    for (auto pane = panes_.open.lower_bound(start); pane != panes_.open.end() && pane->first < end;
         ++pane) {
      const auto entry = pane->second.find(key);
      if (entry && grid().tumbles()) {
        return how.result(key, Times::edge(start), Times::edge(end), entry->second, kind);
      }
      if (entry) how.aggregator.merge(state, entry->second);
    }
    return how.result(key, Times::edge(start), Times::edge(end), std::move(state), kind);
  }

  void write(const Key& key, Nanos end, flow::ResultKind kind, const Position& position) {
    out_.add(result(key, end, kind), last_moment<typename A::Time>(end), position);
  }

  bool write_ended(Nanos watermark) override {
    if (watermark < next_end_) return true;
    auto& open = panes_.open;
    for (auto pane = open.lower_bound(unwritten_); pane != open.end();
         pane = open.lower_bound(unwritten_)) {
      const Nanos end = grid().end_after(std::max(written_, pane->first));
      if (end > watermark) break;
      if (ranking_.ranks.empty()) list_keys(pane->second, end);
      if (!write_keys(end)) return false;
      slide(end);
      forget(end);
    }
    if (watermark != kEndOfTime) note_written(grid().end_by(watermark));
    forget(watermark);
    return true;
  }

  void note_written(Nanos end) {
    written_ = end;
    next_end_ = grid().end_after(end);
    unwritten_ = grid().start_of(next_end_);
  }

  void forget(Nanos watermark) {
    const Nanos closed = closed_.at(watermark);
    while (!panes_.open.empty() && grid().last_end_with(panes_.open.begin()->first) <= closed) {
      panes_.erase_first();
    }
  }

  bool is_in_sliding(Nanos pane) const {
    return kSubtracts && pane >= unwritten_ && pane < written_;
  }

  std::pair<State, std::uint32_t>& in_sliding(const Key& key) {
    const auto make = [&](const auto& add) { add(key, std::pair(panes_.how.start(), 0U)); };
    return sliding_.lazy_emplace(key, make)->second;
  }

  void add_to_sliding(Pane& pane) {
    for_each_against(pane, sliding_, [this](const Key& key, const State& state) {
      auto& [merged, panes] = in_sliding(key);
      panes_.how.aggregator.merge(merged, state);
      ++panes;
    });
  }

  void list_keys(Pane& first, Nanos end) {
    auto& open = panes_.open;
    next_rank_ = 0;
    writing_ = end;
    if (grid().tumbles()) {
      first.settle();  // Its states may be moved into the results.
      return ranking_.list(first, ordered_);
    }
    for (auto pane = open.lower_bound(kSubtracts ? written_ : grid().start_of(end));
         pane != open.end() && pane->first < end; ++pane) {
      add_to_sliding(pane->second);
    }
    ranking_.list(sliding_, ordered_);
  }

  // Gives false if some are left for the next piece.
  bool write_keys(Nanos end) {
    A& how = panes_.how;
    const auto ranks = std::span<const Ranking::Rank>(ranking_.ranks).subspan(next_rank_);
    const auto first = Times::edge(grid().start_of(end));
    const auto after = Times::edge(end);
    const auto make = [&how, ranks, first, after, tumbles = grid().tumbles(),
                       keeps = closed_.keep > 0](std::size_t i) {
      if (i + kPrefetchDistance < ranks.size())
        __builtin_prefetch(ranks[i + kPrefetchDistance].entry);
      if (tumbles) {
        auto& [key, state] = *static_cast<typename Pane::value_type*>(ranks[i].entry);
        return how.result(key, first, after, keeps ? State(state) : State(std::move(state)));
      }
      const auto& [key, entry] = *static_cast<typename Sliding::value_type*>(ranks[i].entry);
      return how.result(key, first, after, entry.first);
    };
    next_rank_ +=
        out_.add_window(ranks.size(), last_moment<typename A::Time>(end), this->position_for(end),
                        make, [ranks](std::size_t i) { return ranks[i].hash; });
    if (next_rank_ < ranking_.ranks.size()) return false;
    ranking_.ranks.clear();
    return true;
  }

  void slide(Nanos end) {
    auto pane = panes_.open.lower_bound(unwritten_);
    note_written(end);
    if constexpr (kSubtracts) {
      for (; !grid().tumbles() && pane != panes_.open.end() && pane->first < unwritten_; ++pane) {
        for_each_against(pane->second, sliding_, [&](const auto& key, const State& state) {
          const auto entry = sliding_.find(key);
          panes_.how.aggregator.subtract(entry->second.first, state);
          if (--entry->second.second == 0) sliding_.erase(entry);
        });
      }
      // A flat table keeps its size, and is slow to go through, after a burst of keys.
      if (sliding_.size() < sliding_.capacity() / 16) sliding_.rehash(0);
    } else {
      sliding_.clear();
    }
  }

  Panes<A> panes_;
  const bool combined_;
  const bool ordered_;
  Nanos written_ = kNoTime;    // The end of the last window,
  Nanos writing_ = kNoTime;    // and of the last that was begun.
  Nanos unwritten_ = kNoTime;  // The start and the end of the next.
  Nanos next_end_ = kNoTime;
  Sliding sliding_;
  Ranking ranking_;  // The keys of the window that is being written.
  std::size_t next_rank_ = 0;
};

}  // namespace weft::internal
