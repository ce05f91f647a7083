// Tumbling and sliding windows. Time is cut into *panes*, so that each window is a whole number of
// them. A value is added to one pane, however many windows it is in.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <map>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "weft/flow/internal/table.h"
#include "weft/flow/internal/times.h"

namespace weft {
namespace flow {

// What a window gives for one key. It covers the times from `start` up to, but not including,
// `end`. With no `key_by`, the key is a `std::monostate`.
template <typename Key, typename Time, typename Value>
struct Windowed {
  bool operator==(const Windowed&) const = default;

  // For checkpoints.
  static constexpr auto fields() {
    return flow::fields("key", &Windowed::key, "start", &Windowed::start, "end", &Windowed::end,
                        "value", &Windowed::value);
  }
  template <internal::Archive A>
  void serialize(A& archive) {
    archive(key, start, end, value);
  }

  Key key;
  Time start;
  Time end;
  Value value;
};

}  // namespace flow

namespace internal {

template <typename Key, typename Time, typename Value>
struct Bracketed<flow::Windowed<Key, Time, Value>> : Brackets<'(', ')', Key, Time, Time, Value> {};

// The types of one aggregation.
template <typename T, typename EventTime, typename KeyFunction, typename AggregatorType>
struct Aggregation {
  using Value = T;
  using Time = EventTime;
  using Key = KeyType<KeyFunction, T>;
  using Aggregator = AggregatorType;
  using State = decltype(std::declval<Aggregator&>().template start<T>());
  using Result = flow::Windowed<
      Key, Time,
      std::remove_cvref_t<decltype(std::declval<Aggregator&>().finish(std::declval<State>()))>>;
  static constexpr bool kExact = Aggregator::template kExact<T>;
  static constexpr bool kSavable = is_savable<Key>() && is_savable<State>();

  State start() { return aggregator.template start<T>(); }

  // Its time in the flow is the last moment of its window.
  template <typename S>
  Result result(const Key& key, Time first, Time end, S&& state) {
    return {key, first, end, aggregator.finish(std::forward<S>(state))};
  }

  KeyFunction key_function;
  Aggregator aggregator;
};

template <typename A>
class Panes {
 public:
  using Pane = Table<typename A::Key, typename A::State>;

  Panes(A aggregation, Nanos length, const Saving& saving = {})
      : how(std::move(aggregation)), length_(length), saving_(saving) {}

  // Calls `visit(pane, row)` for each row, whose key is `key_at(row)`. Values mostly come in order,
  // so the pane seldom changes.
  template <typename KeyAt, typename Visit>
  void for_each_row(const Batch& batch, KeyAt key_at, Visit visit) {
    const Nanos* const times = batch.times.data();
    const auto length = static_cast<std::uint64_t>(length_);
    for (std::size_t row = 0, count = batch.times.size(); row < count;) {
      const Nanos start = floor_to(times[row], length_);
      Pane& pane = at(start);
      const std::size_t prefetched = is_worth_prefetching(pane) ? count : 0;
      row = pane.run([=](auto& table) {
        std::size_t next = row;
        do {
          table.look_ahead(key_at, next, prefetched);
          visit(table, next++);
        } while (next < count &&
                 static_cast<std::uint64_t>(times[next]) - static_cast<std::uint64_t>(start) <
                     length);
        return next;
      });
    }
  }

  void add(Batch& batch) {
    const auto* const cells = BatchOf<typename A::Value>::of(batch).cells.data();
    const auto key_at = [this, cells](std::size_t row) -> decltype(auto) {
      return key_of(how.key_function, cells[row].value);
    };
    for_each_row(batch, key_at,
                 [this, cells, key_at](auto& pane, std::size_t row) __attribute__((always_inline)) {
                   const auto entry = pane.change(key_at(row), [this] { return how.start(); });
                   how.aggregator.add(entry->second, cells[row].value);
                 });
  }

  Pane& at(Nanos start) {
    const auto [entry, fresh] = open.try_emplace(start, saving_);
    // It saves growing, and each pane that closes pays for one.
    if (fresh) entry->second.reserve(std::exchange(usual_size_, 0));
    return entry->second;
  }

  void erase_first() {
    Pane& pane = open.begin()->second;
    pane.settle();
    usual_size_ = pane.size();
    open.erase(open.begin());
  }

  A how;
  std::map<Nanos, Pane> open;  // By start.

 private:
  const Nanos length_;
  const Saving saving_;
  std::size_t usual_size_ = 0;
};

template <typename A>
using Partial = std::pair<typename A::Key, typename A::State>;

template <typename A>
class PaneStage final : public Stage {
  using Key = typename A::Key;
  using State = typename A::State;
  using Times = TimeCodec<typename A::Time>;
  // The panes of a sliding window, merged, with how many each key is in.
  struct Sliding : HashMap<Key, std::pair<State, std::uint32_t>> {
    void for_each_map(auto visit) { visit(*this); }
  };
  static constexpr bool kSubtracts =
      requires(typename A::Aggregator it, State state) { it.subtract(state, state); };

 public:
  PaneStage(A aggregation, Nanos length, Nanos step, const StageSetup& setup)
      : panes_(std::move(aggregation), std::gcd(length, step), setup.saving),
        length_(length),
        step_(step),
        combined_(A::kExact && setup.combined),
        ordered_(setup.ordered),
        out_(setup) {}

  Batch* run(Batches in, Front& front) override {
    for (Batch* batch : out_.begin() ? in : Batches()) {
      combined_ ? add_partials(*batch) : panes_.add(*batch);
    }
    front.watermark = in_whole_units<typename A::Time>(front.watermark);
    while (!panes_.open.empty()) {
      // The first window that has not been written, and has the earliest pane in it.
      const Nanos end = last_end_by(std::max(written_, panes_.open.begin()->first)) + step_;
      if (end > front.watermark) break;
      if (ranking_.ranks.empty()) list_keys(end);
      if (!write_keys(end)) return out_.pause(front);
      slide(end);
    }
    return out_.finish(front);
  }

  StateSize measure() const override {
    StateSize size;
    measure_heap(panes_.open, size);
    measure_heap(sliding_, size);
    return size;
  }

  static std::vector<TableType> tables() { return {table_type<Key, State>("windows")}; }

  // `sliding_` is not saved, since it follows from the panes.
  void visit_tables(const TableVisitor& visit) override {
    for (auto& [start, pane] : panes_.open) visit({0, start}, pane);
  }
  AnyTable* table_to_fill(TableId id) override { return &panes_.at(id.span); }
  void note_filled(TableId id) override {
    if (panes_.at(id.span).size() == 0) panes_.open.erase(id.span);
  }

  void restore(Nanos watermark, std::string_view /*position*/) override {
    if (watermark != kNoTime) written_ = last_end_by(watermark);
    for (auto& [start, pane] : panes_.open) {
      if (kSubtracts && start < written_) add_to_sliding(pane);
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
    std::map<Nanos, State> windows;  // By end.
    for (auto& [start, pane] : panes_.open) {
      const auto entry = pane.find(key);
      Nanos end = last_end_by(std::max({written_, writing_, start})) + step_;
      for (; entry && end - length_ <= start; end += step_) {
        const auto [window, fresh] = windows.try_emplace(end, entry->second);
        if (!fresh) panes_.how.aggregator.merge(window->second, entry->second);
      }
    }
    for (auto& [end, state] : windows) {
      results.push_back(
          panes_.how.result(key, Times::edge(end - length_), Times::edge(end), std::move(state)));
    }
  }

 private:
  // Of the last window that ends by then.
  Nanos last_end_by(Nanos time) const { return floor_to(time - length_, step_) + length_; }

  void add_to_sliding(typename Panes<A>::Pane& pane) {
    for_each_against(pane, sliding_, [this](const Key& key, const State& state) {
      const auto entry = sliding_.lazy_emplace(
          key, [&](const auto& make) { make(key, std::pair(panes_.how.start(), 0U)); });
      panes_.how.aggregator.merge(entry->second.first, state);
      ++entry->second.second;
    });
  }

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

  void list_keys(Nanos end) {
    auto& open = panes_.open;
    next_rank_ = 0;
    writing_ = end;
    if (length_ == step_) {
      open.begin()->second.settle();  // Its states are moved into the results.
      return ranking_.list(open.begin()->second, ordered_);
    }
    for (auto pane = open.lower_bound(kSubtracts ? written_ : end - length_);
         pane != open.end() && pane->first < end; ++pane) {
      add_to_sliding(pane->second);
    }
    ranking_.list(sliding_, ordered_);
  }

  // Gives false if some are left for the next piece.
  bool write_keys(Nanos end) {
    A& how = panes_.how;
    const auto ranks = std::span<const Ranking::Rank>(ranking_.ranks).subspan(next_rank_);
    const auto first = Times::edge(end - length_);
    const auto after = Times::edge(end);
    const auto make = [&how, ranks, first, after, tumbles = length_ == step_](std::size_t i) {
      if (i + kPrefetchDistance < ranks.size())
        __builtin_prefetch(ranks[i + kPrefetchDistance].entry);
      if (tumbles) {
        auto& [key, state] = *static_cast<typename Panes<A>::Pane::value_type*>(ranks[i].entry);
        return how.result(key, first, after, std::move(state));
      }
      const auto& [key, entry] = *static_cast<typename Sliding::value_type*>(ranks[i].entry);
      return how.result(key, first, after, entry.first);
    };
    next_rank_ += out_.add_window(ranks.size(), last_moment<typename A::Time>(end), make,
                                  [ranks](std::size_t i) { return ranks[i].hash; });
    if (next_rank_ < ranking_.ranks.size()) return false;
    ranking_.ranks.clear();
    return true;
  }

  void slide(Nanos end) {
    A& how = panes_.how;
    auto& open = panes_.open;
    const Nanos start = end - length_;
    if (!kSubtracts) sliding_.clear();
    for (; !open.empty() && open.begin()->first < start + step_; panes_.erase_first()) {
      if constexpr (kSubtracts) {
        if (length_ == step_) continue;
        for_each_against(open.begin()->second, sliding_, [&](const auto& key, const State& state) {
          const auto entry = sliding_.find(key);
          how.aggregator.subtract(entry->second.first, state);
          if (--entry->second.second == 0) sliding_.erase(entry);
        });
      }
    }
    // A flat table keeps its size, and is slow to go through, after a burst of keys.
    if (kSubtracts && sliding_.size() < sliding_.capacity() / 16) sliding_.rehash(0);
    written_ = end;
  }

  Panes<A> panes_;
  const Nanos length_;
  const Nanos step_;
  const bool combined_;
  const bool ordered_;
  Nanos written_ = kNoTime;  // The end of the last window,
  Nanos writing_ = kNoTime;  // and of the last that was begun.
  Sliding sliding_;
  Ranking ranking_;  // The keys of the window that is being written.
  std::size_t next_rank_ = 0;
  Results<typename A::Result> out_;
};

}  // namespace internal
}  // namespace weft
